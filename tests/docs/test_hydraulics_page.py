from pathlib import Path

from storage.formats.index.export import export_sections
from storage.formats.tables.csv_writer import write_csv
from survey_model.section import Section
from tests.docs.manual import follow, table
from tests.support.hydraulics import START_S, experiment


def test_hydraulics(tmp_path):
    with follow("how-to/hydraulics.md", tmp_path) as page:
        made = experiment(passes=5, until=5)
        export_sections([one for one in made.items if isinstance(one, Section)], Path("survey"), "dt1")
        write_csv(Path("flow.csv"), ["time", "flow_l_min"], [(START_S, 0), (START_S + 135, 12), (START_S + 1800, 0)])
        page.run("analyse hydraulics", "--no-figures")
    fits, forecast = (table(tmp_path / f"results/{name}.csv") for name in ("hydraulic_fit", "forecast"))
    assert not any(fits.texts("flags")) and len(fits) == 5
    assert forecast.floats("time_s")[-1] == START_S + 1800 and 80 < forecast.floats("applied_mm")[-1] < 85
