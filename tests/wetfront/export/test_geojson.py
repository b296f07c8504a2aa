from dataclasses import replace

import numpy as np
import pytest

from storage.db.database import RAW, Database
from storage.db.log import Log
from survey_model.records import Kind, Record
from tests.support.logs import new_run, records_of
from tests.support.radar_files import rd3
from tests.support.tanks import simple_survey
from wetfront import analyse, export_run

POINT, LINE, LINES = 1, 2, 5
"""The geometry types of well-known binary."""


def test_a_files_fixes_follow_its_traces_when_it_was_pulled_backwards(tmp_path, read_back):
    rd3(tmp_path / "a.rd3")
    fixes = (f"{trace}\t2024-05-14\t12:00:0{trace}\t47.0000{trace}\tN\t8.5\tW\t400.0\tM\t0.8\n" for trace in (2, 4, 6))
    (tmp_path / "a.cor").write_text("".join(fixes))
    heading = "file,profile,kind,cycle,time,x0_m,y0_m,x1_m,y1_m,offset_m"
    rows = (f'a.rd3,"É""1",cop,{cycle},2024-05-14T12:0{cycle}Z,{cycle},0,{1 - cycle},0,0.1' for cycle in (0, 1))
    (tmp_path / "index.csv").write_text("\n".join([heading, *rows]), encoding="utf-8")
    export_run(tmp_path / "a.rd3", tmp_path / "file", "geojson")
    export_run(tmp_path, tmp_path / "index", "geojson", cycles=[1])
    alone, indexed = read_back(tmp_path / "file/lines.geojson", tmp_path / "index/lines.geojson")
    wanted = np.array([(-8.5, 47 + 1e-5 * trace) for trace in range(2, 7)])
    assert alone["places"] == [pytest.approx(wanted.ravel(), abs=1e-9)]
    assert indexed["places"] == [pytest.approx(wanted[::-1].ravel(), abs=1e-9)]
    assert (indexed["crs"], indexed["fields"]["profile"], indexed["fields"]["placed_traces"]) == (
        "EPSG:4326",
        ['É"1'],
        [5],
    )


def test_a_runs_results_are_points_where_there_are_fixes_and_a_gap_cuts_the_line(tmp_path, read_back, caplog):
    passes = [replace(one, time_s=one.time_s[0] + np.arange(51.0)) for one in simple_survey(2, cmps=0)[0]]
    run = new_run()
    records = records_of(run, passes)
    for one, seconds in zip(passes, (range(51), [*range(20), *range(30, 51)]), strict=True):
        fixes = [
            {"time_s": one.time_s[at], "latitude_deg": -33 + 1e-6 * at, "longitude_deg": 151, "altitude_m": 20}
            for at in seconds
        ]
        body = {"event": "fixes", "fixes": fixes}
        records.append(Record(run.id, len(records) + 1, Kind.EVENT, one.time_s[0], body, one.cycle, one.profile, 1))
    with Database(tmp_path / RAW, create=True) as database:
        Log(database).add_run(run, records)
    rows = analyse("timelapse", tmp_path, out=tmp_path, figures=False, reflector_depth_m=0.6)["timelapse"]

    assert export_run(tmp_path, tmp_path / "out", "geojson") == 2
    lines, points = read_back(tmp_path / "out/lines.geojson", tmp_path / "out/timelapse.geojson")
    assert (lines["kinds"], points["kinds"]) == ([LINE, LINES], [POINT] * 92)
    assert points["places"][10] == pytest.approx([151, -33 + 1e-5], abs=1e-9)
    assert points["fields"]["theta_bulk"][:51] == pytest.approx(rows.theta_bulk.values[:51])
    assert "10 rows of timelapse have no satellite fix" in caplog.text
