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


@runtime_checkable
class Device(Protocol):
    Settings: ClassVar[type[Model]]

    def __init__(self, name: str, settings: Any, clock: Clock) -> None:
        """Keep the validated `Settings`. Touch no hardware."""

    def open(self) -> None:
        """Connect and identify the instrument, without moving it."""

    def close(self) -> None:
        """Release the wire. Never raises, also when the link is dead or was never opened."""

    def snapshot(self) -> dict[str, Any]:
        """Return the open instrument's identity and settings as JSON values, with no secret."""


@dataclass(frozen=True)
class AxisLimits:
    """A controller's own settings for one axis."""

    max_speed_m_s: float
    acceleration_m_s2: float
    homes_to_negative: bool


@dataclass(frozen=True)
class MotionStatus:
    time_s: float
    state: Literal["idle", "moving", "holding", "homing", "alarm"]
    position_m: Mapping[str, float]
    """Machine position by axis letter, as counted in steps."""
    homed: bool
    """False from `open` until `home`, and again after anything that loses the position."""


@runtime_checkable
class MotionController(Device, Protocol):
    """Machine coordinates in metres, by axis letter. `status`, `hold` and `kill` may be called from any thread."""

    def limits(self) -> Mapping[str, AxisLimits]: ...

    def status(self) -> MotionStatus:
        """Return the latest report at once. Raise the `LinkError` or `MotionFault` that is in force, if one is."""

    def start_homing(self) -> None:
        """Begin the homing cycle, clearing any alarm first. Follow it with `wait`.

        A homing that fails, is refused or doesn't end is a `MotionFault`. A `LinkError` means that the wire failed.
        """

    def start_move(self, target_m: Mapping[str, float], speed_m_s: float) -> None:
        """Begin one straight move at this speed along the vector. Follow it with `wait`."""

    def wait(self, timeout_s: float) -> bool:
        """Wait this many real seconds at most; True once the move or homing has ended and `status` shows that."""

    def hold(self) -> None:
        """Start braking at once. Writes to the wire and returns, waiting for no lock that is held for long."""

    def kill(self) -> None:
        """Stop the steps at once, with no braking, and switch outputs off. In motion this loses the position."""

    def abort(self) -> None:
        """Brake, drop queued moves and end up ready for the next. Keeps the position, except during homing."""


@runtime_checkable
class PulsingController(MotionController, Protocol):
    """It may also have the attribute `min_pulse_interval_s`. Plans then keep its pulses at least that far apart."""

    def can_pulse(self) -> bool:
        """Whether a trigger output is configured."""

    def start_pulsed_move(self, target_m: Mapping[str, float], speed_m_s: float, pulses: int) -> None:
        """As `start_move`, pulsing the trigger output at evenly spaced points that include both ends."""


@dataclass(frozen=True)
class OutputChange:
    time_s: float
    channel: str
    on: bool
    cause: Literal["command", "reset", "homing", "link"]
    """`homing`: the controller closed it as homing began. `link`: the wire died, so the state is unknown until the
    next change."""


@runtime_checkable
class Outputs(Device, Protocol):
    """Safe to call from any thread, also in motion."""

    def set_output(self, channel: str, on: bool) -> None:
        """Switch, and return once the instrument has confirmed it. Switching on may raise `HomingRequired`."""

    def output_changes(self) -> list[OutputChange]:
        """Return every real change since the last call, commanded or not. Never raises."""


@dataclass(frozen=True)
class Track:
    """An encoder's samples, oldest first."""

    device_time_s: Floats
    """On the device's own clock, unwrapped."""
    position_m: Floats
    """From an arbitrary zero, which holds until the device is reopened."""
    received_s: Floats
    """When each sample's bytes were read from the wire."""


@runtime_checkable
class Encoder(Device, Protocol):
    def read_track(self) -> Track:
        """Return at once the samples since the last call, perhaps none. At rest a device may send nothing."""

    def ping(self) -> None:
        """Make the device send a sample stamped now, and return once `read_track` would include it."""


class RadarSettings(Model):
    window_ns: float = Field(25.0, gt=0, le=100_000, description="The length of a trace")
    dt_ns: float = Field(0.1, ge=0.001, le=1000, description="The sample interval")
    stacks: int = Field(4, ge=1, le=32_768)
    period_s: float = Field(0.005, ge=1e-5, le=60, description="Between a free-running radar's traces")
    lead_ns: float = Field(2.0, ge=0, description="How much is recorded before the first break")
    antenna_mhz: PositiveFloat | None = Field(None, description="The antennas' frequency, if not the rig's")

    @property
    def samples(self) -> int:
        return round(self.window_ns / self.dt_ns)


@dataclass(frozen=True)
class Traces:
    """Traces as a radar gave them, oldest first. Every array has a row a trace."""

    samples: Array
    dt_ns: float
    number: Array
    """The radar's count. A gap means lost traces."""
    device_time_s: Floats
    received_s: Floats
    """When each trace's last byte was read from the wire."""
    flags: Array
    """`TraceFlag` bits."""
    sweep: Array | None = None
    """A stepped-frequency radar's raw complex sweep, at `frequency_hz`."""
    frequency_hz: Floats | None = None


@runtime_checkable
class Radar(Device, Protocol):
    def trace_time_s(self, settings: RadarSettings) -> float:
        """Return the least time that a trace takes. Raise `DeviceError` for impossible settings. Needs no `open`."""

    def configure(self, settings: RadarSettings) -> None: ...


@runtime_checkable
class ReportingRadar(Radar, Protocol):
    """A radar that may change the settings that it is given, and says to what."""

    def settings_in_use(self) -> RadarSettings:
        """Return the last `configure`'s settings as the instrument uses them. Touches no wire."""


def settings_in_use(radar: Radar, asked: RadarSettings) -> RadarSettings:
    """Return what a radar uses after `configure(asked)`, as far as it can tell."""
    return radar.settings_in_use() if isinstance(radar, ReportingRadar) else asked


@runtime_checkable
class FreeRunningRadar(Radar, Protocol):
    def start(self) -> None:
        """Start taking a trace every `period_s`. Nothing from before this call is returned after it."""

    def stop(self) -> None: ...

    def read_traces(self, timeout_s: float) -> Traces | None:
        """Return the traces since the last call, waiting this many real seconds at most for the first."""


@runtime_checkable
class TriggeredRadar(Radar, Protocol):
    def trigger(self) -> Traces:
        """Take one trace now. Its `device_time_s` is the middle of the measurement, on the injected clock."""


@runtime_checkable
class PulsedRadar(Radar, Protocol):
    """Takes a trace at each pulse on its trigger input."""

    def can_arm(self) -> bool:
        """Whether the trigger input is configured."""

    def arm(self, traces: int) -> None: ...

    def collect(self) -> Traces:
        """Return the traces taken since `arm`, fewer if pulses were missed."""


@runtime_checkable
class Sensor(Device, Protocol):
    """Soil probes, a logger's file, a weather station."""

    interval_s: float

    def read_sensors(self) -> list[Reading]:
        """Measure, or return what is new since the last call. Readings are stamped in UTC."""


@dataclass(frozen=True)
class Fix:
    time_s: float
    latitude_deg: float
    longitude_deg: float
    altitude_m: float | None
    quality: int


@runtime_checkable
class Positioning(Device, Protocol):
    def read_fixes(self) -> list[Fix]:
        """Return at once the valid fixes since the last call."""
