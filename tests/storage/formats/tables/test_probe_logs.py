import json

import numpy as np
import openpyxl
import pytest

from storage.formats.tables.cells import iso_time
from storage.formats.tables.loggers import parse_log, read_log
from storage.formats.tables.probes import read_readings
from survey_model.errors import InputError
from survey_model.section import Reading

NOON_S = 1_715_688_000


def test_every_real_logger_file_agrees_with_an_independent_reader(shared):
    expected = json.loads((shared / "field/expected.json").read_text("utf-8"))
    logs = {name: wanted for name, wanted in expected.items() if "rows" in wanted}
    assert len(logs) == 3
    for name, wanted in logs.items():
        log = read_log(shared / "field" / name)
        values = log.find(wanted["column"].removesuffix("/Smp"))[0].values
        assert {
            "rows": len(log.time_s),
            "first": iso_time(log.time_s[0])[:19].replace("T", " "),
            "last": iso_time(log.time_s[-1])[:19].replace("T", " "),
            "backward_steps": np.count_nonzero(np.diff(log.time_s) < 0),
            "column": wanted["column"],
            "first_values": values[:3].tolist(),
            "sum": pytest.approx(np.nansum(values)),
            "missing_cells": sum(np.isnan(column.values).sum() for column in log.columns),
        } == wanted


def test_a_table_of_probes_gives_placed_readings_and_flags_frost(tmp_path):
    (tmp_path / "p.csv").write_text(
        "Date;Time;Sensor;x;y;Depth (m);VWC (%);Temperature (°C)\n"
        "14.05.2024;12:01;A;2;1,6;0,1;8;-1\n14.05.2024;12:00;A;2;1,6;0,1;21,5;4\n",
        "cp1252",
    )
    _, warm, _, frozen = read_readings(tmp_path / "p.csv")
    assert warm == Reading(NOON_S, "A", "theta", 0.215, 2, 1.6, 0.1)
    assert (frozen.value, frozen.flags) == (0.08, ("frozen",))


@pytest.mark.parametrize("code", [-6999, -7999, -9991, -9999, -99999])
def test_a_loggers_error_code_in_a_table_of_probes_is_missing(tmp_path, code):
    (tmp_path / "p.csv").write_text(f"time,probe,rain_mm\n2024-05-14 12:00,gauge,{code}\n")
    assert read_readings(tmp_path / "p.csv") == [Reading(NOON_S, "gauge", "rain_mm", None, flags=("missing",))]


@pytest.mark.parametrize("rows", ["", "2024-05-14 12:00,A,\n"])
def test_a_table_of_probes_with_no_value_says_so(tmp_path, caplog, rows):
    (tmp_path / "p.csv").write_text(f"time,probe,theta\n{rows}")
    assert read_readings(tmp_path / "p.csv") == []
    assert caplog.messages == ["p.csv holds no reading"]


def test_em50_flags_frost_impossible_values_and_a_clock_reset(tmp_path):
    heading = "Measurement Time\tPort 2 5TM Moisture/Temp m³/m³ VWC\tPort 2 5TM Moisture/Temp °C Temp"
    rows = ["05/04/24 12:00 PM\t0.07\t-1.0", "05/04/24 02:00 PM\t-0.15\t5.0", "01/01/00 12:00 AM\t* * * \t5.0"]
    (tmp_path / "a.txt").write_bytes("\r\n".join([heading, *rows]).encode("latin-1"))
    thetas = [each for each in read_readings(tmp_path / "a.txt") if each.quantity == "theta"]
    assert [each.flags for each in thetas] == [("missing", "clock_went_back"), ("frozen",), ("out_of_range",)]
    assert (thetas[1].sensor, thetas[1].time_s) == ("Port 2", NOON_S - 10 * 86_400)


def test_em50_raw_counts_are_read_without_a_heading():
    log = parse_log("a.csv", b"769003200,800,0,0,0,0\n769006800,810,0,0,0,0\n")
    assert (log.time_s[0], log.find("port 1")[0].values.tolist()) == (NOON_S, [800, 810])


def test_zentra_csv_in_percent_and_fahrenheit_is_converted(tmp_path):
    (tmp_path / "z.csv").write_text(
        "z6-1,Port1,Port1,Port2,Port8\n# Records: 1,TEROS 12,TEROS 12,TEROS 12,Barometer\n"
        "Timestamps, % Water Content, degree_F Soil Temperature, m3/m3 Water Content, degree_C Logger Temperature\n"
        "05/14/2024 12:00:00 PM,25.0,50,0.3,30\n"
    )
    found = {(each.sensor, each.quantity): each.value for each in read_readings(tmp_path / "z.csv")}
    assert found == pytest.approx(
        {("Port 1", "theta"): 0.25, ("Port 1", "temperature_c"): 10, ("Port 2", "theta"): 0.3}
    )


def test_a_zentra_workbook_joins_its_configurations_in_its_own_zone_and_skips_raw_counts(tmp_path):
    book = openpyxl.Workbook()
    sheets = [("Raw Data", 1, "14:00", 2500), ("Processed Data", 2, "15:00", 0.3), ("Processed Data", 1, "14:00", 0.2)]
    for kind, number, clock, value in sheets:
        sheet = book.create_sheet(f"{kind} Configuration {number}")
        for row in (["z6", "Port 1"], ["Records: 1", "5TM"], ["Timestamp", " m³/m³ Water Content"]):
            sheet.append(row)
        sheet.append([f"2024-05-14 {clock}", value])
    book.create_sheet("Metadata").append([None, "Time Zone", "UTC+02:00"])
    book.save(tmp_path / "z.xlsx")
    found = [(each.time_s - NOON_S, each.value) for each in read_readings(tmp_path / "z.xlsx")]
    assert found == [(0, 0.2), (3600, 0.3)]


def test_a_description_gives_raw_counts_their_place_calibration_and_clock(tmp_path):
    (tmp_path / "t.dat").write_text(
        '"TOA5","S"\n"TIMESTAMP","RECORD","Site","T(1,1)","T(1,2)","T(11,1)"\n"TS","RN","","","",""\n'
        '"","","Smp","Smp","Smp","Smp"\n"2024-05-14 14:00:00",1,"S",2500,0.2,-7999\n'
    )
    with pytest.raises(InputError, match="describe its columns"):
        read_readings(tmp_path / "t.dat")
    text = """file = "t.dat"
        timezone = "Europe/Berlin"
        clock_offset_s = -30
        columns = [
            {column = "T(1,1)", probe = "A", calibration = "teros12", depth_m = 0.1},
            {column = "T(1,2)", probe = "A", quantity = "temperature_c"},
            {column = "T(11,1)", calibration = [0, 0.001], clock_offset_s = 5},
        ]"""
    (tmp_path / "t.toml").write_text(text)
    assert read_readings(tmp_path / "t.toml") == [
        Reading(NOON_S - 30, "A", "theta", pytest.approx(0.27415), depth_m=0.1, flags=("frozen",)),
        Reading(NOON_S - 30, "A", "temperature_c", 0.2, depth_m=0.1),
        Reading(NOON_S + 5, "T(11,1)", "theta", None, flags=("missing",)),
    ]
    for old, new, message in [("T(1,2)", "T(2,2)", "no columns of numbers like"), ("Berlin", "Bern", "time zone")]:
        (tmp_path / "t.toml").write_text(text.replace(old, new))
        with pytest.raises(InputError, match=message):
            read_readings(tmp_path / "t.toml")


@pytest.fixture
def saved(tmp_path):
    def read(*lines, description=None):
        (tmp_path / "a.csv").write_text("\n".join(lines), "utf-8")
        (tmp_path / "a.toml").write_text(f'file = "a.csv"\n{description}')
        return read_readings(tmp_path / ("a.toml" if description else "a.csv"))

    return read


@pytest.mark.parametrize(
    ("heading", "cells", "sensors"),
    [
        ("Depth (cm)", ("10", "30"), ["depth 0.1 m", "depth 0.3 m"]),
        ("probe,depth_m", ("A,0.1", "A,0.3"), ["A depth 0.1 m", "A depth 0.3 m"]),
        ("name", ("A", "B"), ["A", "B"]),
    ],
)
def test_rows_of_one_time_are_separate_probes_by_their_name_or_place(saved, heading, cells, sensors):
    readings = saved(f"date,theta,{heading}", *(f"2024-05-14,0.2,{each}" for each in cells))
    assert [each.sensor for each in readings] == sensors


def test_rows_that_an_unknown_column_tells_apart_are_refused(saved):
    rows = [f"2024-05-14 {hour}:00,{plot},0.2" for hour in (12, 13) for plot in "AB"]
    with pytest.raises(InputError, match=r"line 3: .* differ in Plot.* `probe`"):
        saved("time,Plot,theta", *rows)


@pytest.mark.parametrize(
    ("lines", "count", "words"),
    [
        (["time,VWC,Tension,Note", "2024-05-14 12:00,0.2,5,wet"], 1, "Tension; Note"),
        (["time,probe,theta,tension", "2024-05-14 12:00,A,0.2,5"], 1, "left out: tension"),
        (["time,probe,theta", "2024-05-14 12:00,A,0.2", "2024-05-14 12:00,B,"], 1, "left out: B"),
        (["time,probe,theta", "2024-05-14 12:00,A,0.2", "2024-05-14 12:00,A,0.3"], 2, "two values at one time"),
        (["time,VWC", "2024-05-14 12:00,0.2", "2024-05-14 12:00,0.3"], 2, "repeat an earlier row's time"),
        (["time,VWC", "2024-05-14 11:00,0.2", "time,VWC 1,VWC 2", "2024-05-14 12:00,0.2,0.3"], 2, "left out: line 2"),
    ],
)
def test_nothing_is_left_out_or_merged_without_a_warning(saved, caplog, lines, count, words):
    assert len(saved(*lines)) == count
    assert words in caplog.text


def test_columns_with_one_heading_stay_separate_probes(saved):
    readings = saved("time,VWC,VWC,VWC", "2024-05-14 12:00,0.1,0.2,0.3")
    assert {each.sensor: each.value for each in readings} == {"VWC": 0.1, "VWC #2": 0.2, "VWC #3": 0.3}


def test_a_heading_that_changes_within_a_file_is_refused(saved):
    with pytest.raises(InputError, match="line 3: the heading changes"):
        saved("time,VWC A,VWC B", "2024-05-14 11:00,0.1,0.2", "time,VWC B,VWC A", "2024-05-14 12:00,0.2,0.1")


def test_a_hobos_date_of_one_day_needs_its_order_unless_it_is_american(saved):
    heading = "Date Time,Water Content (m³/m³)"
    with pytest.raises(InputError, match=r"dmy or ymd; .* set dates"):
        saved(heading, "24.05.14 12:00:00,0.1")
    assert saved(heading, "24.05.14 12:00:00,0.1", description='dates = "ymd"')[0].time_s == NOON_S
    assert saved(heading, "05/04/24 12:00:00 PM,0.1")[0].time_s == NOON_S - 10 * 86_400


def test_tomst_counts_are_calibrated_and_a_thermologger_has_none(saved, caplog):
    columns = '{column = "moisture", calibration = [0, 0.0001]}, {column = "soil"}'
    theta, soil = saved("0;2024.05.14 12:00;4;-0,125;1;2;1500;202;0;", description=f"columns = [{columns}]")
    assert (theta.value, theta.flags, soil.value) == (pytest.approx(0.15), ("frozen",), -0.125)
    [only] = saved("0;14.05.2024 12:00:00;4;9.875;-200;-200;65336;204;0")
    assert (only.time_s, only.quantity, only.value) == (NOON_S, "temperature_c", 9.875)
    assert "no moisture sensor" in caplog.text


def test_a_delta_t_meter_carried_between_plots_gives_each_its_own_probes(saved):
    heading = ["Sensor Depth >>,,,,100,,,,1000", "Time,Sample,Plot,Device" + ",% Vol,Error,mV,Error" * 2]
    rows = ["04/05/2024 12:00:00,1,A,0,10.5, ,600, ,30.5, ,850, ", "04/05/2024 12:05:00,2,B,0,20.5, ,700, ,,U,5, "]
    readings = saved(*heading, *rows)
    assert readings[0].time_s == NOON_S - 10 * 86_400
    assert [(each.sensor, each.depth_m, each.value) for each in readings] == [
        ("Plot A Device 0 10 cm", 0.1, pytest.approx(0.105)),
        ("Plot A Device 0 100 cm", 1, pytest.approx(0.305)),
        ("Plot B Device 0 10 cm", 0.1, pytest.approx(0.205)),
        ("Plot B Device 0 100 cm", 1, None),
    ]
    placed = saved(*heading, *rows, description='columns = [{column = "Plot B % Vol", probe = "P", x_m = 2}]')
    assert [(each.sensor, each.x_m, each.depth_m) for each in placed] == [("P 10 cm", 2, 0.1), ("P 100 cm", 2, 1)]
