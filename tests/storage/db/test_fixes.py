import csv

import numpy as np
import pytest

from storage.db.database import RAW, Database
from storage.db.fixes import places_at
from storage.db.log import Log
from survey_model.records import Kind, Record
from tests.support.logs import line, new_run, records_of
from wetfront import export_run, open_run


def test_traces_are_placed_between_fixes_and_never_beyond_them_or_in_a_gap():
    track = np.array([[0, 10, 20, 100], [2, 12, 24, 104], [6, 16, 32, np.nan]], float)
    places = places_at(track, np.array([-0.1, 0, 0.5, 2, 4, 6, 6.1]))
    assert places[:, 0] == pytest.approx([np.nan, 10, 10.5, 12, np.nan, 16, np.nan], nan_ok=True)
    assert places[2] == pytest.approx([10.5, 21, 101])


def test_a_line_may_cross_the_date_line():
    track = np.array([[0, -16, 179.9, 0], [2, -16, -179.9, 0]])
    assert places_at(track, np.array([0.5, 1.5]))[:, 1] == pytest.approx([179.95, -179.95])


def test_a_run_opens_and_exports_with_the_places_of_the_valid_attempt(tmp_path):
    run, sections = new_run(), [line(0), line(1)]
    records, start_s = records_of(run, sections), sections[0].time_s[0]
    for attempt, north_deg in ((1, 47.0), (2, 48.0)):  # the second was never completed
        fixes = [
            {"time_s": start_s + step, "latitude_deg": north_deg + 1e-5 * step, "longitude_deg": -8, "altitude_m": None}
            for step in (0, 1)
        ]
        body = {"event": "fixes", "fixes": fixes}
        records.append(Record(run.id, len(records) + 1, Kind.EVENT, start_s, body, 0, "COP", attempt))
    with Database(tmp_path / RAW, create=True) as database:
        Log(database).add_run(run, records)

    expected = np.array([47 + 1e-5 * sections[0].position_m, np.full(40, np.nan)])
    assert open_run(tmp_path).latitude.to_numpy() == pytest.approx(expected, abs=1e-9, nan_ok=True)
    export_run(tmp_path, tmp_path / "out")
    with (tmp_path / "out" / "places.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["latitude_deg"] or "nan") for row in rows] == pytest.approx(
        expected.ravel(), abs=1e-9, nan_ok=True
    )
    assert list(rows[1].values()) == ["COP", "0", "0.02", "47.0000002", "-8.0", ""]
