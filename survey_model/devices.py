"""What the engine asks of an instrument. A driver is a class with one or more of these protocols.

Calls block, and each has a deadline of its own. Times named `_s` are on the injected clock's `monotonic` unless they
say `device`. A driver raises `LinkError` where reopening may help, `MotionFault` where a person must look, and
`DeviceError` for the rest. After `close`, `open` must work again.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol, runtime_checkable

from pydantic import Field, PositiveFloat

from survey_model.base import Array, Floats, Model
from survey_model.clock import Clock
from survey_model.section import Reading

MIN_SAMPLES = 8
MAX_SAMPLES = 32_768
"""The most samples that a trace may have."""


@runtime_checkable
class Device(Protocol):
    """The members of every driver.

    Attributes:
        Settings: The model of the driver's keys in the configuration.
    """

    Settings: ClassVar[type[Model]]

    def __init__(self, name: str, settings: Any, clock: Clock) -> None:
        """Keep the arguments, without touching the hardware.

        Args:
            name: The device's name in the configuration. Its errors carry this name.
            settings: An instance of `Settings`.
            clock: The source of all its times.
        """

    def open(self) -> None:
        """Connect and identify the instrument, without moving it. This must work again after `close`."""

    def close(self) -> None:
        """Release the connection. This never raises, even if the link is dead or was never opened."""

    def snapshot(self) -> dict[str, Any]:
        """Return the open instrument's identity and settings as JSON values, with no secret."""


@dataclass(frozen=True)
class AxisLimits:
    """A controller's own settings for one axis.

    Attributes:
        max_speed_m_s: The highest speed, in m/s.
        acceleration_m_s2: The acceleration, in m/s².
        homes_to_negative: Whether the homing switch is at the negative end.
    """

    max_speed_m_s: float
    acceleration_m_s2: float
    homes_to_negative: bool


@dataclass(frozen=True)
class MotionStatus:
    """A controller's latest report.

    Attributes:
        time_s: The report's time, in seconds of `Clock.monotonic`.
        state: What the controller is doing.
        position_m: The machine position in metres, by axis letter, as counted in motor steps.
        homed: False from `open` until homing ends, and again after anything that loses the position.
    """

    time_s: float
    state: Literal["idle", "moving", "holding", "homing", "alarm"]
    position_m: Mapping[str, float]
    homed: bool


@runtime_checkable
class MotionController(Device, Protocol):
    """A gantry's controller. `status`, `hold` and `kill` may be called from any thread."""

    def limits(self) -> Mapping[str, AxisLimits]:
        """Return the controller's settings, by axis letter."""

    def status(self) -> MotionStatus:
        """Return the latest report at once. Raise the current `LinkError` or `MotionFault`, if there is one."""

    def start_homing(self) -> None:
        """Clear any alarm, and begin the homing cycle. The caller then uses `wait`.

        A homing that fails, is refused or doesn't end is a `MotionFault`, even if the controller then stops answering.
        Only a failed connection is a `LinkError`.
        """

    def start_move(self, target_m: Mapping[str, float], speed_m_s: float) -> None:
        """Begin one straight move. The caller then uses `wait`.

        Args:
            target_m: The machine position in metres, by axis letter.
            speed_m_s: The speed along the move's vector, in m/s.
        """

    def wait(self, timeout_s: float) -> bool:
        """Return True once the move or homing has ended and `status` shows that, or False after the timeout.

        Args:
            timeout_s: The longest wait, in real seconds.
        """

    def hold(self) -> None:
        """Send the command to brake, and return at once. It must not wait for a lock that is held for long."""

    def kill(self) -> None:
        """Stop the motors without braking, and switch the outputs off. During a move this loses the position."""

    def abort(self) -> None:
        """Brake, drop the queued moves and become ready for the next. The position is kept, except during homing."""


@runtime_checkable
class PulsingController(MotionController, Protocol):
    """A controller that can trigger a radar.

    If it has the attribute `min_pulse_interval_s`, plans keep its pulses at least that many seconds apart.
    """

    def can_pulse(self) -> bool:
        """Return whether a trigger output is configured."""

    def start_pulsed_move(self, target_m: Mapping[str, float], speed_m_s: float, pulses: int) -> None:
        """Begin one straight move, and pulse the trigger output at evenly spaced points.

        Args:
            target_m: The machine position in metres, by axis letter.
            speed_m_s: The speed along the move's vector, in m/s.
            pulses: The number of pulses, including one at each end.
        """


@dataclass(frozen=True)
class OutputChange:
    """A real change of an output's state.

    Attributes:
        time_s: When it changed, in seconds of `Clock.monotonic`.
        channel: The output's channel.
        on: Its new state.
        cause: `homing` means that the controller closed it when homing began. `link` means that the connection failed,
            so the state is unknown until the next change.
    """

    time_s: float
    channel: str
    on: bool
    cause: Literal["command", "reset", "homing", "link"]


@runtime_checkable
class Outputs(Device, Protocol):
    """A device that switches valves or pumps. Its methods may be called from any thread, also during a move."""

    def set_output(self, channel: str, on: bool) -> None:
        """Switch an output, and return once the instrument has confirmed it. It may raise `HomingRequired`.

        Args:
            channel: The output's channel.
            on: True to switch it on.
        """

    def output_changes(self) -> list[OutputChange]:
        """Return every real change since the last call, commanded or not. This never raises."""


@dataclass(frozen=True)
class Track:
    """An encoder's samples, oldest first.

    Attributes:
        device_time_s: Seconds on the device's own clock, unwrapped.
        position_m: Metres from an arbitrary zero, which stays the same until the device is reopened.
        received_s: When each sample's bytes were read, in seconds of `Clock.monotonic`.
    """

    device_time_s: Floats
    position_m: Floats
    received_s: Floats


@runtime_checkable
class Encoder(Device, Protocol):
    """An axis's encoder, or an odometer wheel."""

    def read_track(self) -> Track:
        """Return at once the samples since the last call, perhaps none. At rest a device may send nothing."""

    def ping(self) -> None:
        """Make the device send a sample stamped now, and return once `read_track` would include it."""


class RadarSettings(Model):
    """How a radar records its traces."""

    window_ns: float = Field(25.0, gt=0, le=100_000, description="The length of a trace, in ns")
    dt_ns: float = Field(0.1, ge=0.001, le=1000, description="The sample interval, in ns")
    stacks: int = Field(4, ge=1, le=32_768, description="The number of traces that are averaged into one")
    period_s: float = Field(0.005, ge=1e-5, le=60, description="The seconds between a free-running radar's traces")
    lead_ns: float = Field(2.0, ge=0, description="The time recorded before the first break, in ns")
    antenna_mhz: PositiveFloat | None = Field(None, description="The antennas' frequency in MHz, if not the rig's")

    @property
    def samples(self) -> int:
        """The number of samples in a trace."""
        return round(self.window_ns / self.dt_ns)


@dataclass(frozen=True)
class Traces:
    """Traces as a radar gave them, oldest first.

    Attributes:
        samples: The amplitudes, with the shape (traces, samples).
        dt_ns: The sample interval, in ns.
        number: The radar's count of each trace. A gap means that traces were lost.
        device_time_s: Each trace's time, in seconds on the radar's own clock.
        received_s: When each trace's last byte was read, in seconds of `Clock.monotonic`.
        flags: Each trace's `TraceFlag` bits.
        sweep: A stepped-frequency radar's raw complex sweep of each trace.
        frequency_hz: The sweep's frequencies, in Hz.
    """

    samples: Array
    dt_ns: float
    number: Array
    device_time_s: Floats
    received_s: Floats
    flags: Array
    sweep: Array | None = None
    frequency_hz: Floats | None = None


@runtime_checkable
class Radar(Device, Protocol):
    """The members of every radar."""

    def trace_time_s(self, settings: RadarSettings) -> float:
        """Return the least time that one trace takes, in seconds. This works without `open`.

        Args:
            settings: The settings to judge. Impossible ones raise `DeviceError`.
        """

    def configure(self, settings: RadarSettings) -> None:
        """Set the radar up for the traces that follow.

        Args:
            settings: The settings to use.
        """


@runtime_checkable
class ReportingRadar(Radar, Protocol):
    """A radar that may adjust the settings that it is given. The engine times its traces by the adjusted ones."""

    def settings_in_use(self) -> RadarSettings:
        """Return the settings that the instrument reported after the last `configure`, without asking it again."""


def settings_in_use(radar: Radar, asked: RadarSettings) -> RadarSettings:
    """Return what a radar uses after `configure(asked)`, as far as it can tell."""
    return radar.settings_in_use() if isinstance(radar, ReportingRadar) else asked


@runtime_checkable
class FreeRunningRadar(Radar, Protocol):
    """A radar that takes traces at a fixed rate."""

    def start(self) -> None:
        """Start taking a trace every `period_s`. No trace from before this call is returned after it."""

    def stop(self) -> None:
        """Stop taking traces."""

    def read_traces(self, timeout_s: float) -> Traces | None:
        """Return the traces since the last call, or None if there are none.

        Args:
            timeout_s: The longest wait for the first trace, in real seconds.
        """


@runtime_checkable
class TriggeredRadar(Radar, Protocol):
    """A radar that takes one trace for each command."""

    def trigger(self) -> Traces:
        """Take one trace now. Its `device_time_s` is the middle of the measurement, on `Clock.monotonic`."""


@runtime_checkable
class PulsedRadar(Radar, Protocol):
    """A radar that takes a trace at each pulse on its trigger input."""

    def can_arm(self) -> bool:
        """Return whether the trigger input is configured."""

    def arm(self, traces: int) -> None:
        """Start waiting for pulses.

        Args:
            traces: The number of pulses to expect.
        """

    def collect(self) -> Traces:
        """Return the traces taken since `arm`, fewer if pulses were missed."""


@runtime_checkable
class Sensor(Device, Protocol):
    """Soil probes, a logger's file or a weather station.

    Attributes:
        interval_s: The seconds between calls of `read_sensors`.
    """

    interval_s: float

    def read_sensors(self) -> list[Reading]:
        """Measure, or return what is new since the last call. Readings are stamped in UTC."""


@dataclass(frozen=True)
class Fix:
    """One position from a satellite receiver.

    Attributes:
        time_s: When it was measured, in seconds of `Clock.monotonic`.
        latitude_deg: Degrees north.
        longitude_deg: Degrees east.
        altitude_m: The height above sea level in metres, if it is known.
        quality: The fix quality of NMEA's GGA sentence, such as 1 for GPS and 4 for RTK.
    """

    time_s: float
    latitude_deg: float
    longitude_deg: float
    altitude_m: float | None
    quality: int


@runtime_checkable
class Positioning(Device, Protocol):
    """A satellite receiver."""

    def read_fixes(self) -> list[Fix]:
        """Return at once the valid fixes since the last call."""
