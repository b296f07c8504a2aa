import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.stepped_frequency import synthesiser
from survey_model.devices import RadarSettings
from survey_model.errors import DeviceError, LinkError
from survey_model.section import TraceFlag
from tests.support.transcript import scripted

SETTINGS = RadarSettings(window_ns=10, stacks=1)
BAND = {"start_mhz": 100, "stop_mhz": 300, "points": 3}
SWEEP = [1 + 2j, 0.5 - 0.25j, 8.625 + 0j]  # as a 32-bit float, 8.625 holds a line feed


def ask(query, answer):
    return f"{query}\n".encode(), (answer if isinstance(answer, bytes) else answer.encode()) + b"\n"


def sets(commands, check="SYST:ERR?", fine='+0,"No error"'):
    return [ask(f"{command}\n{check}", fine) for command in commands.split("|")]


def block(values, kind):
    payload = np.array(values, kind).tobytes()
    return b"#8%08d" % len(payload) + payload


def greeting(identity, check="SYST:ERR?", fine='+0,"No error"'):
    return [ask("*CLS\n*IDN?", identity), ask(check, fine)]


def refusal(command):
    return [ask(f"{command}SYST:ERR?", '-221,"Settings conflict"'), ask("SYST:ERR?", '+0,"No error"')]


def levels(bandwidth, power, *check):
    return [*sets(f"{bandwidth} 30000|{power} -10", *check), ask(f"{bandwidth}?", "3E4"), ask(f"{power}?", "-10")]


COPPER = [
    *greeting("CMT, S5065, 1, 24.1"),
    *sets("SYST:PRES"),
    ask("*OPC?", "1"),
    *sets("CALC1:PAR1:DEF S21|CALC1:PAR1:SEL|INIT1:CONT 1|TRIG:SOUR BUS"),
    *sets("SENS1:FREQ:STAR 100000000|SENS1:FREQ:STOP 300000000|SENS1:SWE:POIN 3|FORM:DATA ASC"),
    *levels("SENS1:BWID", "SOUR:POW"),
    ask("SENS1:FREQ:DATA?", "+1.0E+08,+2.0E+08,+3.0E+08"),
    ask("TRIG:SEQ:SING;*OPC?", "1"),
    ask("CALC1:SEL:DATA:SDAT?", "1,2,+5.0E-01,-0.25,8.625,0"),
]


def fieldfox(kind):
    return [
        *greeting("Keysight Technologies,N9914A,1,A.12"),
        ask('INST "NA";*OPC?', "1"),
        *sets("CALC:PAR1:DEF S21|CALC:PAR1:SEL|INIT:CONT 0|SENS:FREQ:STAR 100000000|SENS:FREQ:STOP 300000000"),
        *sets("SENS:SWE:POIN 3|FORM REAL,32"),
        *levels("SENS:BWID", "SOUR:POW"),
        *(ask("SENS:FREQ:STAR?", "1E8"), ask("SENS:FREQ:STOP?", "3E8"), ask("SENS:SWE:POIN?", "3")),
        ask("INIT:IMM;*OPC?", "1"),
        ask("CALC:DATA:SDATA?", block(np.array(SWEEP).view(float), kind)),
    ]


LIBRE_SWEEP = [
    ask("VNA:ACQ:SINGLE TRUE\nVNA:ACQ:FIN?", "FALSE"),
    ask("VNA:ACQ:FIN?", "TRUE"),
    ask("VNA:TRAC:DATA? S21", "[1e+08,1,2],[2e+08,0.5,-0.25],[3e+08,8.625,0]"),
]
LIBRE = [
    *greeting("LibreVNA,LibreVNA-GUI,1,1.6.0", "*ESR?", "32"),  # *CLS is refused
    *sets("DEV:CONN", "*ESR?", "32"),
    *sets("DEV:MODE VNA|VNA:ACQ:AVG 1", "*ESR?", "0"),
    ask("VNA:TRAC:LIST?", "S11,S21"),
    *sets("VNA:FREQ:START 100000000|VNA:FREQ:STOP 300000000|VNA:ACQ:POINTS 3", "*ESR?", "0"),
    *levels("VNA:ACQ:IFBW", "VNA:STIM:LVL", "*ESR?", "0"),
    ask("VNA:TRAC:LIST?", "S11,S21"),
    *LIBRE_SWEEP,
    ask("VNA:ACQ:SINGLE TRUE\nVNA:ACQ:FIN?", "TRUE"),  # ignored, as the sweep before has only just ended
    *LIBRE_SWEEP,
]


def one_trace(radar):
    radar.open()
    radar.configure(SETTINGS)
    return radar.trigger()


@pytest.mark.parametrize(
    ("driver", "steps", "more"),
    [
        ("copper-mountain", COPPER, {}),
        ("copper-mountain", [COPPER[0], *refusal(""), *refusal("SYST:PRES\n"), *COPPER[3:]], {}),
        ("fieldfox", fieldfox("<f4"), {"byte_order": "little"}),
        ("fieldfox", fieldfox(">f4"), {"byte_order": "big"}),
        ("librevna", LIBRE, {}),
    ],
)
def test_an_analyser_keeps_the_raw_sweep_beside_the_trace(driver, steps, more):
    with scripted(driver, steps, **BAND, **more) as (radar, _):
        traces = one_trace(radar)
    assert (traces.sweep.tolist(), traces.frequency_hz.tolist()) == ([SWEEP], [1e8, 2e8, 3e8])
    assert traces.samples.shape == (1, 100)


def test_copper_mountain_asks_for_binary_only_after_the_frequencies():
    data = ask("CALC1:SEL:DATA:SDAT?", block(np.array(SWEEP).view(float), "<f4"))
    steps = [*COPPER[:-2], *sets("FORM:DATA REAL32|FORM:BORD SWAP"), COPPER[-2], data]
    with scripted("copper-mountain", steps, **BAND) as (radar, _):
        radar.settings = radar.settings.model_copy(update={"binary": True})  # a script has no HiSLIP
        assert one_trace(radar).sweep.tolist() == [SWEEP]


@pytest.mark.parametrize(
    ("steps", "kind", "cause"),
    [
        ([ask("*CLS\n*IDN?", "RIGOL,DS1054Z,1,1")], DeviceError, "calls itself 'RIGOL"),
        (
            [*COPPER[:4], (COPPER[4][0], b'-224,"Illegal value"\n'), ask("SYST:ERR?", '0,"No error"')],
            DeviceError,
            "refused CALC1:PAR1:DEF S21: -224",
        ),
        ([*COPPER[:-3], ask("SENS1:FREQ:DATA?", "1E8,1.5E8,2E8")], DeviceError, "from 100 to 200 MHz"),
        ([*COPPER[:-1], ask("CALC1:SEL:DATA:SDAT?", "1,2,3")], LinkError, "6 numbers"),
        ([*COPPER[:-1], ask("CALC1:SEL:DATA:SDAT?", "1,2,3,4,5,nan")], LinkError, "garbage"),
    ],
)
def test_a_wrong_answer_is_named(steps, kind, cause):
    with scripted("copper-mountain", steps, **BAND) as (radar, _), pytest.raises(kind, match=cause):
        one_trace(radar)


@pytest.mark.parametrize("answer", [b"#0", b"x8", b"#8999999990", b"#2ab", b"#14abcdX", b"#14abcd"])
def test_a_malformed_block_is_a_link_error(answer):
    steps = [*fieldfox("<f4")[:-1], ask("CALC:DATA:SDATA?", answer)]
    with scripted("fieldfox", steps, **BAND, byte_order="little") as (radar, _), pytest.raises(LinkError):
        one_trace(radar)


def test_the_wrong_byte_order_is_refused_even_where_its_numbers_are_tiny():
    with (
        scripted("fieldfox", fieldfox(">f4"), **BAND, byte_order="little") as (radar, _),
        pytest.raises(DeviceError, match="byte_order"),
    ):
        one_trace(radar)


def test_a_late_reply_is_never_taken_for_the_next(short_timeouts):
    with scripted("copper-mountain", [*COPPER[:-2], (COPPER[-2][0], b"")], **BAND) as (radar, _):
        radar.open()
        radar.configure(SETTINGS)
        short_timeouts()
        for _ in range(2):
            with pytest.raises(LinkError, match="no answer to TRIG:SEQ:SING"):
                radar.trigger()


def test_the_oscilloscope_scales_its_codes_and_keeps_its_own_interval():
    codes = [32_768] * 10 + [32_778, 0, 32_758] + [32_768] * 57
    steps = [
        *greeting("KEYSIGHT TECHNOLOGIES,DSO-X 3104T,1,07.50"),
        *sets(":STOP"),
        *refusal(":ACQ:MODE RTIM\n"),
        *sets(":TRIG:SWE NORM|:TIM:MODE MAIN|:TIM:REF CENT"),
        *sets(":WAV:SOUR CHAN2|:WAV:FORM WORD|:WAV:BYT LSBF|:WAV:UNS 1"),
        ask(":CHAN2:RANG?", "+8.0E-01"),
        *sets(":TIM:RANG 1e-08|:TIM:POS 3e-09|:ACQ:TYPE NORM|:WAV:POIN 100"),
        ask(":DIG CHAN2;*OPC?", "1"),
        ask(":WAV:DATA?", block(codes, "<u2")),
        ask(":WAV:PRE?", "+1,+0,+70,+1,+2.0E-10,-4.0E-09,+0,+1.0E-03,+5.0E-01,+32768"),
    ]
    with scripted("oscilloscope", steps, channel=2) as (radar, _):
        traces = one_trace(radar)
        assert (radar.snapshot()["range_v"], radar.snapshot()["warnings"]) == (0.8, [])
    assert (traces.samples.shape, traces.dt_ns) == ((1, 50), pytest.approx(0.2))
    assert (traces.samples[0, :4].tolist(), traces.flags[0]) == ([510, 0, 490, 500], TraceFlag.HOLES)


@given(st.integers(0, 249), st.floats(0, 1), st.floats(10e6, 1e9), st.floats(-20, 20))
def test_a_pure_delay_becomes_a_symmetric_pulse_at_that_time(sample, taper, start_hz, start_ns):
    frequency_hz = np.linspace(start_hz, 3e9, 201)
    sweep = 0.01 * np.exp(-2j * np.pi * frequency_hz * (start_ns + 0.1 * sample) * 1e-9)
    trace = synthesiser(frequency_hz, taper, start_ns, RadarSettings())(sweep)
    assert (trace.argmax(), trace.max()) == (sample, pytest.approx(10))
    reach = min(sample, 249 - sample)
    assert trace[sample - reach : sample] == pytest.approx(trace[sample + reach : sample : -1], abs=1e-6)
