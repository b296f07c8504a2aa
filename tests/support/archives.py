"""Data folders with stored runs of the simulated tank, and a look at what a database holds."""

from sqlalchemy import select

from hil_sim.grounds import TankSpec
from interpretation.analysis.offline import analyse_run
from interpretation.analysis.runner import new_analysis
from storage.db.database import RAW, RESULTS, Database, is_url, locate
from storage.db.log import Log
from storage.db.results import ResultStore
from storage.db.schema import analyses, log, progress, results, runs
from storage.db.whole_runs import store_run
from survey_model.plan import make_plan
from tests.support.station import CMP, COP, TIMELAPSE
from tests.support.tank_survey import tank_survey


def store_tank(data, site="tank", cycles=3, seed=0, analysed=False, **plan):
    sections, _ = tank_survey(TankSpec(seed=seed), cycles, irrigation_s=(40, None), cop_traces=31, cmps=1)
    content = {"profiles": [CMP | {"name": "CMP1"}, COP], "schedule": {"cycles": cycles}, "analysis": TIMELAPSE} | plan
    run = store_run(data, site, make_plan(content), sections)
    if analysed:
        analysis = new_analysis("timelapse", run.plan.analysis.settings, "plan", run.id)
        with Database(data / RAW) as raw, Database(data / RESULTS, create=True) as made:
            analyse_run(Log(raw), run, analysis, ResultStore(made))
    return run


def contents(*places):
    """Return every row of some data folders, or of a server, by table. A method's state is never copied."""
    found = {}
    for name, tables in ((RAW, (runs, log)), (RESULTS, (analyses, progress, results))):
        for place in places:
            is_new = is_url(place) or not locate(place, name).exists()
            with Database(locate(place, name), create=is_new) as database, database.reading() as connection:
                for table in tables:
                    rows = connection.execute(select(*(column for column in table.c if column.name != "state")))
                    found.setdefault(table.name, set()).update(map(tuple, rows))
    return found
