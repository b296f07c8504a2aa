import csv
import io
import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from storage.formats.tables import tabular
from storage.formats.tables.cells import iso_time
from storage.formats.tables.csv_writer import write_csv, write_csv_columns
from storage.formats.tables.rows import MAX_ROWS
from storage.formats.tables.tabular import parse_table, read_table
from survey_model.errors import InputError

CLEAN = "name,depth_m,time\nSüd,0.25,2024-05-14T13:00:00Z\nB,-1.5,2024-05-03T13:00:30Z\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
WANTED = ["Süd", "B"], [0.25, -1.5], [1_715_691_600, 1_714_741_230]


def read(content):
    table = parse_table("a.csv", content, ["name", "depth_m", "time"])
    return table.texts("name"), table.numbers("depth_m"), table.times("time")


def column(*cells, delimiter="\t"):
    return parse_table("a.csv", "".join(f"x{delimiter}{cell}\n" for cell in ("a", *cells)).encode(), ["x", "a"])


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", delimiter).encode() for delimiter in ("\t", ";", "|", " , ", "   ")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", ",,\n,,,,\n")),
        CLEAN.replace("time\n", "time\n,[m],UTC\n").replace("0.25", "0.25 m").encode() + b"Total,-1.25",
        f"sep=;\nSurvey, May 2024\n\n{GERMAN}\nExported by a spreadsheet\n".encode(),
        CLEAN.replace("name,depth_m,time", "Name,Depth (m),TIME").replace("-1.5", '"−1,5"').encode(),
        CLEAN.replace("\nB", "\n# a note, with, many, commas\nname,depth_m,time\nB").encode(),
    ],
)
def test_a_table_gives_the_same_values_however_it_was_saved(content):
    assert read(content) == WANTED


def test_a_workbook_is_searched_for_the_sheet_with_the_table():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    sheet.append([None, "Name", "Depth [m]", "Time"])
    sheet.append([None, "Süd", 1.234, datetime.fromisoformat("2024-05-14T13:00:00")])
    sheet.append([None, "B", "0,5", "3 May 2024 13:00:30"])
    book.save(file)
    assert read(file.getvalue()) == (WANTED[0], [1.234, 0.5], WANTED[2])


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-14 13:00",
        "2024/5/14 15:00:00 +02:00",
        "14.05.2024 13:00:00",
        "14/05/24 13:00",
        "5/14/2024 1:00 PM",
        "14-May-24 13:00",
        "Tuesday, May 14th, 2024 at 9:00 am -0400",
        "14. Mai 2024, 13:00",
        "14/05/2024 15:00 GMT+2",
        "Tue 14/05/2024 13h00",
        "14 de mayo de 2024 1:00 p.m.",
        "20240514T130000Z",
        "202405141300",
        "1715691600",
        "45426.541666667",
    ],
)
def test_dates_may_be_spelt_in_many_ways(text):
    assert column(text).times("a") == [1_715_691_600]


def test_other_cells_settle_what_is_ambiguous():
    assert column("1,234", "0,5").numbers("a") == [1.234, 0.5]
    assert column("1,234", "2,000.5", "1 000", "5%").numbers("a") == [1234, 2000.5, 1000, 0.05]
    assert column("1,234", delimiter=";").numbers("a") == [1.234]
    assert column("03/05/2024", "14/05/2024").times("a")[0] == 1_714_694_400


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["24.05.14 23:45", "24.05.15 00:00"], "2024-05-14T23:45"),
        (["04.08.21 23:45", "04.09.21 00:00"], "2021-04-08T23:45"),
        (["03/05/2024 23:00", "04/05/2024 01:00"], "2024-05-03T23:00"),
        (["24.05.14", "24.05.15", "24.05.16"], "2024-05-14T00:00"),
        (["14.05.24", "15.05.24"], "2024-05-14T00:00"),
        (["01.03.2024", "01.04.2024", "01.05.2024"], "2024-03-01T00:00"),
    ],
)
def test_the_run_of_a_column_shows_the_order_of_its_dates(cells, first, caplog):
    assert iso_time(column(*cells).times("a")[0]).startswith(first)
    assert not caplog.messages


def test_a_year_that_could_be_first_is_taken_as_last_with_a_warning(caplog):
    assert column("14.05.24 13:00").times("a") == [1_715_691_600]
    assert "is taken as 2024-05-14; if the year comes first" in caplog.text


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Date;Time, GMT+02:00", "2024-05-14;15:00"),
        ("Date (UTC-7);Time", "2024-05-14;06:00"),
        ("Time (Europe/Berlin);x", "2024-05-14 15:00;1"),
        ("Date (dd/mm/yyyy);Time [hh:mm]", "14/05/2024;13:00"),
        ("Date;Uhrzeit", "14.05.2024;13:00"),
    ],
)
def test_a_time_keeps_its_hour_and_the_zone_in_its_heading(heading, row):
    table = parse_table("a.csv", f"{heading}\n{row}".encode(), [("time", "date")])
    assert table.times(table.time_column()) == [1_715_691_600]


def test_a_zones_abbreviation_in_a_heading_is_refused():
    with pytest.raises(InputError, match="CST may name several zones"):
        parse_table("a.csv", b"Time (CST),x\n2024-05-14 13:00,1", ["time"]).times("time")


def test_units_and_a_total_are_passed_over_in_two_columns_and_the_total_is_named(caplog):
    table = parse_table("a.csv", b"time,rain_mm\n,mm\n2024-05-14,2\nTotal,2\n", ["time", "rain_mm"])
    assert table.numbers("rain_mm") == [2]
    assert "line 4 ('Total')" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("text", ["Ü;µ;°", "é", "€", "m³/m³", "Göteborg"])
def test_a_short_file_keeps_its_signs(text, encoding):
    assert parse_table("a.csv", f"a\tb\n{text}\t1\n\0\0\0".encode(encoding), ["a"]).texts("a") == [text]


def test_the_hour_that_comes_twice_in_autumn_is_told_by_order():
    table = column(*(f"2024-10-27 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")))
    assert np.diff(table.times("a", zone=ZoneInfo("Europe/Berlin"))).tolist() == [1800] * 5


@pytest.mark.parametrize(
    ("cells", "kind", "message"),
    [
        (["1,234"], "numbers", r"line 2: a '1,234' .* write 1,2340 or 1234"),
        (["0,5", "1.234"], "numbers", "line 3: .* decimal or thousands"),
        (["1e999"], "numbers", "isn't a number"),
        (["1.5"], "integers", "whole number"),
        (["03/05/2024"], "times", "write dates like 2024-05-14"),
        (["13/05/2024", "05/13/2024"], "times", "one order"),
        (["2024-02-30"], "times", "isn't a date"),
        (["13:00 03/05/2024 UTC"], "times", "isn't a date"),
        (["May 2024"], "times", "isn't a date"),
        (["2024-05-14 13:00 CST"], "times", "isn't a date"),
        (["14.05.2024 13.00"], "times", "isn't a date"),
        (["03/05/2024 10:00", "04/05/2024 10:00"], "times", "day or the month first"),
        (["13:00"], "times", "isn't a date"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_the_fix(cells, kind, message):
    with pytest.raises(InputError, match=message):
        getattr(column(*cells), kind)("a")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"name,time\n", "the column depth_m"),
        (CLEAN.replace("0.25", "0,25").encode(), "line 2: 4 cells .* semicolons"),
        (CLEAN.replace("time", "time,name").encode(), "two columns named name"),
        (CLEAN.replace("Süd", '"Süd').encode(), "quote"),
        (CLEAN.replace("time\n", "time\n,cm,\n").encode(), "depth_m 'cm' isn't a number"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (b"PK\x03\x04 cut", "xlsx workbook"),
    ],
)
def test_a_broken_table_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(tabular.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MB"):
        read_table(tmp_path / "a.csv", ["a"])
    with pytest.raises(InputError, match="2,000,000 rows"):
        read(b"\xe9\n" * (MAX_ROWS + 1))


def test_formulas_are_neutralised_but_negative_numbers_are_not():
    file = io.StringIO()
    rows = [["=1+1", -1.5], {"a": "@x", "b": math.nan}, ["-2", None], ["-a", np.float32(0.1)]]
    assert write_csv(file, ["a", "b"], iter(rows)) == 4
    assert file.getvalue() == "a,b\n'=1+1,-1.5\n'@x,\n-2,\n'-a,0.1\n"


@given(st.lists(st.tuples(st.text('=+-@a,;" é', min_size=1).map(str.strip), st.floats(-1e12, 1e12)), min_size=1))
def test_what_is_written_is_read_back(rows):
    file = io.StringIO()
    write_csv(file, ["name", "value"], rows)
    table = parse_table("a.csv", file.getvalue().encode(), ["name", "value"])
    assert list(zip(table.texts("name"), table.numbers("value"), strict=True)) == rows


def test_a_failed_write_leaves_the_old_file(tmp_path):
    write_csv(tmp_path / "a.csv", ["a"], [[1]])
    with pytest.raises(ZeroDivisionError):
        write_csv(tmp_path / "a.csv", ["a"], ([1 / each] for each in (1, 0)))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a\n1\n"]


def test_a_table_written_by_columns_reads_as_one_written_by_rows():
    rng = np.random.default_rng(0)
    any_float = np.frombuffer(rng.bytes(8 * 500), np.float64)
    odd = np.resize([np.nan, np.inf, -np.inf, -0.0, 1e-5, 1e16, 5e-324], 500)
    words = np.resize(np.array(["", "a;b", "=1+1", 'say "x", twice', "two\nlines", None, 1, 1.0, True], object), 500)
    pieces = [
        {"name": "a,b", "x": any_float[:count], "y": odd[:count], "flags": words[:count].tolist(), "z": odd[:count]}
        for count in (500, 0, 1)
    ]
    columns, by_columns, by_rows = [*pieces[0], "absent"], io.StringIO(), io.StringIO()
    write_csv_columns(by_columns, columns, pieces)
    rows = (("a,b", *row, None) for piece in pieces for row in zip(*list(piece.values())[1:], strict=True))
    assert write_csv(by_rows, columns, rows) == 501

    def read(file):
        lines = list(csv.DictReader(io.StringIO(file.getvalue())))
        return [line | {name: line[name] and float(line[name]) for name in "xyz"} for line in lines]

    assert read(by_columns) == read(by_rows)
    assert [line["flags"] for line in read(by_columns)[2:9]] == ["'=1+1", *words[3:5], "", "1", "1.0", "True"]


def test_semicolons_in_a_column_of_text_do_not_overrule_the_headings_commas(tmp_path):
    write_csv(tmp_path / "notes.csv", ["cycle", "note"], [(cycle, "lost; the rest is used") for cycle in range(3)])
    assert read_table(tmp_path / "notes.csv", required=[]).texts("note") == ["lost; the rest is used"] * 3


@given(
    st.lists(st.sampled_from(["1.234", "-12.500", "0.125", "7", "1.5", "+.5", "2e3", "1e999", "1.2345"]), max_size=4),
    st.sampled_from(["0,5", "0.5", "x"]),
)
def test_a_column_of_plain_numbers_reads_as_it_does_beside_a_missing_value(column, beside):
    def read(cells):
        content = "".join(f"{cell};{beside}\n" for cell in cells)
        try:
            return parse_table("a.csv", f"a;b\n{content}".encode(), ["a", "b"]).numbers("a")[: len(column)]
        except InputError as error:
            return str(error)

    assert read(column) == read([*column, "n/a"])
