"""A few traces from any kind of radar, with no run: for the doctor, the calibrations and the conformance rules."""

from survey_model import devices as kinds
from survey_model.clock import Clock
from survey_model.devices import RadarSettings, Traces
from survey_model.errors import LinkError

_TIMEOUT_REAL_S = 20.0


def trial_settings(radar: kinds.Radar, antenna_mhz: float | None = None) -> RadarSettings:
    """Return modest settings: 25 periods of the antennas, unstacked, at a pace that the radar can keep."""
    period_ns = 1000 / (antenna_mhz or 1000)
    dt_ns = round(period_ns / 10, 3)
    settings = RadarSettings(window_ns=250 * dt_ns, dt_ns=dt_ns, lead_ns=2 * period_ns, stacks=1)
    return settings.model_copy(update={"period_s": max(0.02, 2 * radar.trace_time_s(settings))})


def take_traces(radar: kinds.Radar, settings: RadarSettings, clock: Clock) -> Traces | None:
    """Return a configured radar's next traces, or None if only a pulse can make it take one."""
    if isinstance(radar, kinds.FreeRunningRadar):
        radar.start()
        traces = radar.read_traces(clock.deadline(5 * settings.period_s, _TIMEOUT_REAL_S))
        radar.stop()
        if traces is None:
            raise LinkError("radar", "it started, but sent no trace")
        return traces
    is_pulsed = isinstance(radar, kinds.PulsedRadar) and radar.can_arm()
    return radar.trigger() if isinstance(radar, kinds.TriggeredRadar) and not is_pulsed else None
