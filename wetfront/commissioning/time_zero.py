"""Measures when the pulse leaves the transmitter, from the air wave: t₀ = t − x/c."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.registry import settings_of
from drivers.trial_trace import take_traces
from geophysics.signal.filters import dewow, dominant_period, envelope, refine_peak
from geophysics.velocity.gathers import direct_waves
from survey_model.base import C_M_NS, Floats
from survey_model.clock import Clock
from survey_model.config import Config
from survey_model.devices import MAX_SAMPLES, Radar, RadarSettings
from survey_model.errors import DeviceError, InputError
from survey_model.plan import Plan
from survey_model.profiles import Gather
from wetfront.commissioning.direct_control import Prompter, exclusive_access, homed_gantry, never_stop, opened

SPEED_TOLERANCE = 0.05
"""An arrival that is further than this from the speed of light isn't the air wave."""

_MAX_STATIONS = 60
_SHOTS = 8
_MIN_CONTRAST = 8.0
"""Of the pulse's envelope over the trace's median. Noise alone reaches about 4."""
_STRONG = 0.3
"""As a share of the strongest arrival, which may be a reflection. A swept radar's early side lobes reach 0.22."""

TakeTrace = Callable[[], tuple[Floats, float]]


@dataclass(frozen=True)
class TimeZero:
    time_ns: float
    """The peak of the pulse's envelope, from the first sample."""
    velocity_m_ns: float | None
    """Of the arrival that was used; None if one separation can't show it."""
    period_ns: float
    settings: RadarSettings


def measure_time_zero(config: Config, plan: Plan, prompter: Prompter, by_hand: bool = False) -> TimeZero:
    """The gantry drives the plan's first gather. Otherwise a person holds the antennas in the air."""
    gather = next((profile for profile in plan.all_profiles if isinstance(profile, Gather)), None)
    driven = gather if config.rig.axes and not by_hand else None
    settings = plan.radar_for(driven) if driven else plan.radar
    with exclusive_access(config) as clock, opened(config, config.rig.radar, Radar, clock) as radar:
        take_trace = _trace_taker(config.rig.radar, radar, settings, clock)
        found = (
            _in_air(take_trace, prompter)
            if driven is None
            else _on_a_gather(config, driven, take_trace, clock, prompter)
        )
    zero = TimeZero(*found, settings)
    if zero.velocity_m_ns is not None and not abs(zero.velocity_m_ns / C_M_NS - 1) <= SPEED_TOLERANCE:
        raise InputError(
            f"the arrival travels at {zero.velocity_m_ns:.3f} m/ns, and light at 0.300, so it gives no time zero; "
            "check the separations, and keep the antennas clear of the ground and of metal"
        )
    return zero


def advice(config: Config, zero: TimeZero) -> list[str]:
    """Return what was found, and the lines to put in the plan or the configuration."""
    proof = (
        f"The air wave travels at {zero.velocity_m_ns:.3f} m/ns."
        if zero.velocity_m_ns
        else "With one separation, the wave's speed can't be checked."
    )
    lines = [f"Time zero is {zero.time_ns:.3f} ns after the first sample. {proof}"]
    # A pulse peaks about a period after its first break, which belongs at lead_ns.
    late_ns = zero.time_ns - zero.period_ns - zero.settings.lead_ns
    name = config.rig.radar
    settings = settings_of(name, config.devices[name])
    is_misplaced = abs(late_ns) > zero.period_ns
    if is_misplaced and "delay_ns" in settings:
        return [
            *lines,
            f"The pulse is {late_ns:+.1f} ns from the plan's lead_ns. Under [devices.{name}], set this, and "
            "calibrate again:",
            f"delay_ns = {settings['delay_ns'] + late_ns:.2f}",
        ]
    if is_misplaced:
        lines.append(
            f"The pulse is {late_ns:+.1f} ns from the plan's lead_ns; check that window_ns holds the reflections."
        )
    return [
        *lines,
        "With these radar settings and cables, under the plan's [analysis]:",
        f"time_zero_ns = {zero.time_ns:.3f}",
    ]


def _trace_taker(name: str, radar: Radar, settings: RadarSettings, clock: Clock) -> TakeTrace:
    """The window starts where the plan's does, but is longer: unknown cables may have pushed the pulse out of it."""
    wide = settings.model_copy(update={"window_ns": min(4 * settings.window_ns, MAX_SAMPLES * settings.dt_ns)})
    try:
        radar.trace_time_s(wide)
    except DeviceError:
        wide = settings
    wide = wide.model_copy(update={"period_s": max(wide.period_s, 2 * radar.trace_time_s(wide))})
    radar.configure(wide)

    def take_trace() -> tuple[Floats, float]:
        if (traces := take_traces(radar, wide, clock)) is None:
            raise InputError(f"{name} waits for pulses; to calibrate, let its pulser run free and set pulsed = false")
        return traces.samples[-1], traces.dt_ns

    take_trace()  # so that a radar that can't take a trace fails before anything moves
    return take_trace


def _in_air(take_trace: TakeTrace, prompter: Prompter) -> tuple[float, float | None, float]:
    prompter.say("Hold the antennas facing each other in the air, well clear of the ground, walls and metal.")
    prompter.say("Take two or more separations that differ by a few wavelengths, so that the result can be checked.")
    shots: list[tuple[float, float, float]] = []
    while offset_m := prompter.metres(
        "Hold them still. How far apart are their centres, in metres?", optional=bool(shots)
    ):
        traces, intervals_ns = zip(*(take_trace() for _ in range(_SHOTS)), strict=True)
        shots.append((offset_m, *_pulse_ns(np.mean(traces, axis=0), intervals_ns[0])))
        prompter.say(f"The pulse peaks at {shots[-1][1]:.2f} ns.")
    offsets_m, times_ns, periods_ns = np.array(shots).T
    zeros_ns, period_ns = times_ns - offsets_m / C_M_NS, float(np.median(periods_ns))
    if np.ptp(offsets_m) < C_M_NS * period_ns / 2:
        return float(zeros_ns.mean()), None, period_ns
    slowness = float(np.polyfit(offsets_m, times_ns, 1)[0])
    velocity_m_ns = 1 / slowness if abs(slowness) > 0.01 else np.inf
    if abs(velocity_m_ns / C_M_NS - 1) <= SPEED_TOLERANCE and np.ptp(zeros_ns) > period_ns / 2:
        raise InputError("the shots disagree by over half a period; check the separations, and try again")
    return float(zeros_ns.mean()), velocity_m_ns, period_ns


def _pulse_ns(trace: Floats, dt_ns: float) -> tuple[float, float]:
    """Return the time of the first strong arrival's envelope peak, and its period."""
    period_ns = dominant_period(trace[np.newaxis], dt_ns)
    strength = envelope(dewow(trace[np.newaxis], dt_ns, 3 * period_ns))[0] if np.isfinite(period_ns) else 0 * trace
    strong = np.append(strength >= _STRONG * strength.max(), False)
    first = int(strong.argmax())
    peak = first + int(strength[first : first + int(strong[first:].argmin())].argmax())
    if not strength[peak] > _MIN_CONTRAST * np.median(strength) or not 0 < peak < len(trace) - 1:
        raise InputError("no pulse stands out; check the antennas' cables, or lengthen the plan's window_ns or lead_ns")
    return float(refine_peak(strength, peak)[0]) * dt_ns, period_ns


def _on_a_gather(
    config: Config, gather: Gather, take_trace: TakeTrace, clock: Clock, prompter: Prompter
) -> tuple[float, float, float]:
    antennas_m = gather.antennas_m(np.linspace(0, gather.stations - 1, min(gather.stations, _MAX_STATIONS)))
    shots = []
    with homed_gantry(config, clock, prompter, f"drive {gather.name}, stopping at {len(antennas_m)} places") as gantry:
        for pose in [gantry.kinematics.pose(place_m) for place_m in antennas_m]:
            gantry.move(pose, never_stop)
            shots.append(take_trace())
    offsets_m = np.linalg.norm(antennas_m[:, 3:] - antennas_m[:, :3], axis=1)
    waves = direct_waves(np.array([trace for trace, _ in shots]), shots[0][1], offsets_m)
    if waves.air is None:
        raise InputError("the gather shows no air wave; check the cables, or with shielded antennas use --by-hand")
    return waves.time_zero_ns, waves.air.velocity_m_ns, waves.period_ns
