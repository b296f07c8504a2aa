import pytest

from acquisition.devices.logger_file import LoggerFile
from storage.formats.tables.cells import iso_time
from survey_model.devices import Sensor
from survey_model.errors import DeviceError, LinkError
from tests.support.clocks import SteppedClock

NOON_S = 1_715_688_000
HEADING = '"TOA5","S"\r\n"TIMESTAMP","VWC","Soil"\r\n"TS","m^3/m^3","Deg C"\r\n"","Avg","Avg"\r\n'


def rows(*minutes):
    return "".join(f'"{iso_time(NOON_S + 60 * minute)[:19]}",0.25,{minute}\r\n' for minute in minutes)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "soil.dat"


def follow(path, column="VWC"):
    columns = [{"column": column, "probe": "A", "depth_m": 0.1}, {"column": "Soil", "probe": "A"}]
    sensor = LoggerFile("logger", LoggerFile.Settings(file=path, history_s=120, columns=columns), SteppedClock(NOON_S))
    sensor.open()
    return sensor


def minutes(sensor):
    return [(each.time_s - NOON_S) / 60 for each in sensor.read_sensors() if each.quantity == "theta"]


def append(path, text, encoding="utf-8"):
    with path.open("ab") as file:
        file.write(text.encode(encoding))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_each_row_comes_once_and_only_when_its_line_is_whole(path, encoding):
    append(path, HEADING + rows(*range(-200, 1)), encoding)
    sensor = follow(path)
    assert isinstance(sensor, Sensor)
    assert minutes(sensor) == [-2, -1, 0]
    append(path, rows(1, 25)[:-3], encoding)
    assert (minutes(sensor), minutes(sensor)) == ([1], [])
    sensor.close()
    sensor.open()
    append(path, "5\r\n", encoding)
    assert [each.value for each in sensor.read_sensors()] == [0.25, 25]


def test_a_file_may_start_with_only_its_heading_and_frost_is_flagged(path):
    append(path, HEADING)
    sensor = follow(path)
    assert minutes(sensor) == []
    append(path, rows(-1, 3))
    assert [(each.flags, each.depth_m) for each in sensor.read_sensors()[::2]] == [(("frozen",), 0.1), ((), 0.1)]


def test_a_fresh_export_or_a_new_file_repeats_nothing(path):
    append(path, HEADING + rows(1, 2))
    sensor = follow(path)
    assert minutes(sensor) == [1, 2]
    path.write_bytes((HEADING + rows(0, 1, 2, 3)).encode())
    assert minutes(sensor) == [3]
    path.unlink()
    with pytest.raises(LinkError, match="no file"):
        sensor.read_sensors()
    append(path, HEADING + rows(4))
    assert minutes(sensor) == [4]


@pytest.mark.parametrize("at_once", [False, True])
def test_a_damaged_line_costs_only_itself(path, caplog, at_once):
    later = rows(2) + '"2024-05-"2024-05-14 12:03:00",0.2\r\n' + rows(4)
    append(path, HEADING + rows(1) + later * at_once)
    sensor = follow(path)
    found = minutes(sensor)
    append(path, later * (not at_once))
    assert found + minutes(sensor) == [1, 2, 4]
    assert "a row is skipped" in caplog.text


def test_a_misspelt_column_is_reported_on_opening(path):
    append(path, HEADING + rows(1))
    with pytest.raises(DeviceError, match=r"like 'WVC'; it has VWC; Soil"):
        follow(path, "WVC")
