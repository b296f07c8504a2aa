import asyncio
from types import SimpleNamespace

import pytest

from acquisition.devices.readings import Readings
from acquisition.engine.alerts import Alerts
from acquisition.engine.recovery import check_same_rig, run_to_resume
from storage.db.database import RAW, Database
from storage.db.log import Log
from survey_model.clock import Clock
from survey_model.errors import StateError
from survey_model.section import Reading
from tests.support.logs import line, new_run, records_of
from tests.support.station import small_rig


def recorded_run():
    run = new_run()
    run.details["rig"] = small_rig().model_dump(mode="json")
    return run


def test_an_import_doesnt_hide_a_run_that_crashed(tmp_path):
    crashed, imported = recorded_run(), new_run()
    with Database(tmp_path / RAW, create=True) as database:
        log = Log(database)
        log.add_run(crashed, records_of(crashed, [line()], final=None))
        log.add_run(imported, records_of(imported, [line()]))
        assert run_to_resume(log).id == crashed.id


def test_a_run_never_resumes_at_another_site_and_on_a_changed_rig_only_when_asked():
    run, changed = recorded_run(), SimpleNamespace(site="test", rig=small_rig(min_gap_m=0.1))
    assert not check_same_rig(run, SimpleNamespace(site="test", rig=small_rig()), automatic=True)
    assert check_same_rig(run, changed, automatic=False)
    with pytest.raises(StateError, match="has changed"):
        check_same_rig(run, changed, automatic=True)
    with pytest.raises(StateError, match="this is demo"):
        check_same_rig(run, SimpleNamespace(site="demo", rig=small_rig()), automatic=False)


def test_a_polled_reading_is_a_repeat_if_it_is_no_newer_unless_the_clock_stepped_back():
    clock = Clock()
    readings, earlier = Readings(clock, Alerts(clock), lambda: None), Reading(1000.0, "mast", "wind_m_s", 20.0)
    asyncio.run(readings.add([Reading(4000.0, "mast", "wind_m_s", 1.0), earlier], polled=True))
    assert readings.latest()[0].value == 1
    readings.shift(-3600)
    asyncio.run(readings.add([earlier], polled=True))
    assert readings.latest() == [earlier]
