import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.qsb import parse_reply, unwrap
from survey_model.errors import DeviceError, LinkError
from tests.support.simulator import eventually_raises, shared_workbench
from tests.support.transcript import scripted
from tests.support.waiting import until

running, bench = shared_workbench()

SETUP = [b"W155", b"W000", b"W033", b"W040", b"W092", b"W0D1", b"W0B1", b"W0C0"]
OPENING = [
    (b"R14\n", b"QSB-S  0E!\r\nr140012340E!\r\n"),
    *((command + b"\n", b"w" + command[1:3] + b"0000000000000000!\n") for command in SETUP),
    (b"R0E\nS0E\n", b"r0E0000000000000001!\n"),
]


def test_counts_are_signed_and_may_be_spaced():
    stream = b"s0E000001F300000200!\ns 0E FFFFFF38 00000400 !\r\nr0EFFFFFF3800000600!\n"
    with scripted("qsb", [*OPENING, (b"R0E\nS0E\n", stream)], counts_per_m=1000, reversed=True) as (encoder, _):
        encoder.open()
        encoder.ping()
        track = encoder.read_track()
    assert track.position_m.tolist() == [0, -0.499, 0.2, 0.2]
    assert track.device_time_s.tolist() == [1 / 512, 1, 2, 3]


def test_a_refused_command_is_named():
    steps = [*OPENING[:2], (b"W000\n", b"e0000000000!\n")]
    with scripted("qsb", steps, counts_per_m=1) as (encoder, _), pytest.raises(DeviceError, match="refused W000"):
        encoder.open()


def test_the_track_follows_the_carriage_both_ways_at_its_own_stamps(bench):
    controller, encoder = bench.homed(), bench.open("tx_encoder")
    bench.move(controller, tx=0.6)
    bench.move(controller, tx=0.1)
    encoder.ping()
    track = encoder.read_track()
    assert (track.position_m.max(), track.position_m[-1]) == pytest.approx((0.6, 0.1), abs=1e-4)
    # On the way out it accelerates at 1 m/s² to 0.5 m/s, whenever its lines arrived.
    out = slice(0, track.position_m.argmax())
    passed_s = np.interp([0.02, 0.125, 0.4], track.position_m[out], track.device_time_s[out])
    assert np.diff(passed_s) == pytest.approx([0.3, 0.55], abs=0.002)


def test_its_clock_is_unwrapped_over_a_long_rest_in_which_it_sends_nothing(bench):
    encoder = bench.open("rx_encoder")
    before_s = []
    until(lambda: before_s.extend(encoder.read_track().device_time_s) or len(before_s) == 2)  # a ping answers twice
    bench.clock.skip(250 * 86_400)
    encoder.ping()
    after_s = encoder.read_track().device_time_s
    assert len(after_s) <= 2
    assert after_s[0] - before_s[0] == pytest.approx(250 * 86_400, rel=1e-4)


@pytest.mark.parametrize(("fault", "cause"), [("cable", "cable"), ("reset", "reset"), ("garbage", "garbage")])
def test_a_fault_is_a_link_error_that_reopening_clears(bench, fault, cause):
    encoder = bench.open("tx_encoder")
    bench.control.inject(fault, device="tx_encoder")
    call = encoder.read_track if fault == "reset" else encoder.ping
    assert cause in str(eventually_raises(LinkError, call))
    bench.control.heal()
    encoder.open()
    assert encoder.read_track().position_m[0] == 0


def test_a_silent_counter_fails_its_ping(bench, short_timeouts):
    encoder = bench.open("tx_encoder")
    bench.control.inject("silent", device="tx_encoder")
    short_timeouts()
    with pytest.raises(LinkError, match="timed out"):
        encoder.ping()
    with pytest.raises(LinkError, match="no QSB answers"):
        encoder.open()


@given(st.integers(-(2**50), 2**50), st.integers(-(2**31) + 1, 2**31 - 1))
def test_a_wrapped_value_is_recovered_from_one_near_it(value, distance):
    assert unwrap(value % 2**32, value + distance) == value


@given(st.integers(0, 2**32 - 1), st.integers(0, 2**32 - 1), st.integers(0, 18), st.binary(min_size=1, max_size=3))
def test_a_reply_with_bytes_added_is_never_read_as_another_count(value, ticks, place, noise):
    message = b"s0E%08X%08X" % (value, ticks)
    assert parse_reply(message) == (b"s", 0x0E, value, ticks)
    assert parse_reply(message[:place] + noise + message[place:]) in (None, parse_reply(message))
