import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.nmea import parse_fix
from survey_model.errors import LinkError
from survey_model.rig import Rig
from tests.support.simulator import eventually_raises, shared_workbench
from tests.support.transcript import scripted
from tests.support.waiting import until

running, bench = shared_workbench(rig=Rig(motion=None, wheel="wheel", gnss="gnss"), origin_deg=(-33.9, 18.4))

GGA = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47"


def sentence(body):
    return b"$%s*%02X" % (body, np.bitwise_xor.reduce(list(body)))


def test_only_valid_sentences_with_a_fix_count():
    lines = [b"38,N,0113", GGA.replace(b"4807", b"4907"), sentence(b"GNGGA,,,,,,0,00,99.99,,,,,,"), b"\xb5b\x01" + GGA]
    with scripted("nmea", [(b"", b"\r\n".join(lines) + b"\r\n")]) as (receiver, _):
        receiver.open()
        (fix,) = until(receiver.read_fixes)
        assert receiver.snapshot()["damaged_sentences"] == 1
    assert (fix.latitude_deg, fix.longitude_deg) == pytest.approx((48.1173, 11.5166667))
    assert (fix.altitude_m, fix.quality) == (545.4, 1)


def test_fixes_follow_a_person_and_the_wheel_counts_the_way(bench):
    receiver, wheel = bench.open("gnss"), bench.open("wheel")
    placed_s = bench.control.pull((1, 2), (1, 2), (0, 0.3))
    assert bench.control.antennas_at([placed_s])[1][0] == pytest.approx([1, 2.15, 0])
    ends_s = bench.control.pull((1, 2), (4, 6), 0.3, speed_m_s=0.8)
    until(lambda: bench.clock.monotonic() > ends_s)
    wheel.ping()
    track = wheel.read_track()
    assert track.position_m[-1] == pytest.approx(5, abs=1e-3)
    pace_m_s = (
        np.diff(np.interp(np.arange(1, 5, 0.2), track.device_time_s - track.device_time_s[5], track.position_m)) / 0.2
    )
    assert 0.05 < pace_m_s.std() < 0.3
    tx_m, rx_m = bench.control.antennas_at([ends_s])
    assert (tx_m[0], rx_m[0]) == (pytest.approx([3.91, 5.88, 0]), pytest.approx([4.09, 6.12, 0]))

    def arrived(fix):
        east_m, north_m = (fix.longitude_deg - 18.4) * 92_293, (fix.latitude_deg + 33.9) * 111_195
        return np.hypot(east_m - 4, north_m - 6) < 0.03

    until(lambda: any(map(arrived, receiver.read_fixes())))


def test_a_jump_of_the_clock_brings_no_burst(bench):
    receiver = bench.open("gnss")
    since_s = bench.clock.monotonic()
    bench.clock.skip(86_400)
    bench.control.report()
    bench.control.inject("cable", device="gnss")
    fixes = []
    eventually_raises(LinkError, lambda: fixes.extend(receiver.read_fixes()))
    assert bench.control.report()["keeps_up"]
    assert len(fixes) < 5 * (bench.clock.monotonic() - since_s - 86_400) + 100


def test_a_silent_instrument_times_out(bench, short_timeouts):
    receiver = bench.open("gnss")
    bench.control.inject("silent", device="gnss")
    short_timeouts()
    assert "stopped sending" in str(eventually_raises(LinkError, receiver.read_fixes))


@given(st.lists(st.sampled_from([b"", b"4807.038", b"N", b"W", b"4", b"nan", b"-1", b"99999.9", b"x"]), max_size=15))
def test_any_fields_give_a_place_on_earth_or_are_refused(fields):
    try:
        fix = parse_fix(sentence(b"GPGGA," + b",".join(fields)), 0)
    except ValueError:
        return
    assert abs(fix.latitude_deg) <= 90 and abs(fix.longitude_deg) <= 180


@given(st.integers(0, len(GGA) - 1), st.integers(0, 255))
def test_one_damaged_byte_never_moves_a_fix(place, byte):
    try:
        fix = parse_fix(GGA[:place] + bytes([byte]) + GGA[place + 1 :], 0)
    except ValueError:
        return
    assert fix in (None, parse_fix(GGA, 0))
