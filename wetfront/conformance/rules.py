"""The behaviour that the engine requires of a driver. Each rule's name is printed in the report."""

import json
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from drivers.trial_trace import take_traces, trial_settings
from survey_model import devices as kinds
from survey_model.devices import RadarSettings, Traces
from survey_model.errors import DeviceError, HomingRequired, LinkError
from survey_model.section import Reading
from wetfront.conformance.trial import FLOOR_S, Skip, Trial, raises, require


def _implements_a_protocol_in_full(trial: Trial) -> None:
    whole = [protocol for protocol, _ in RULES if protocol not in (kinds.Device, kinds.Radar)]
    require(any(isinstance(trial.device, protocol) for protocol in whole), "a method or an attribute is missing")


def _closes_safely_at_any_time(trial: Trial) -> None:
    trial.device.close()
    trial.opened().close()
    trial.device.close()


def _opens_again_and_gives_a_snapshot_in_json(trial: Trial) -> None:
    trial.opened().close()
    snapshot = trial.opened().snapshot()
    require(isinstance(snapshot, dict) and snapshot, "the snapshot isn't a dict with something in it")
    json.dumps(snapshot, allow_nan=False)


def _raises_a_link_error_once_closed(trial: Trial) -> None:
    calls = [name for name in ("status", "ping", "start", "trigger", "read_fixes") if hasattr(trial.device, name)]
    if not calls:
        raise Skip("it may hold no link")
    trial.opened().close()
    with raises(LinkError, f"{calls[0]} after close"):
        for _ in range(2):  # the first may hand over what it had
            getattr(trial.device, calls[0])()


def _reports_its_limits_and_is_not_homed_at_first(trial: Trial) -> None:
    since_s = trial.clock.monotonic()
    limits, status = trial.opened().limits(), trial.device.status()
    require(limits and set(limits) <= set(status.position_m), "limits and status name different axes")
    require(all(0 < axis.max_speed_m_s < 20 for axis in limits.values()), "a speed isn't in m/s")
    require(not status.homed, "status says homed before it has homed")
    trial.require_stamps(status.time_s, since_s, "status.time_s")


def _has_arrived_when_wait_returns(trial: Trial) -> None:
    target_m, speed_m_s = trial.homed()
    trial.device.start_move(target_m, speed_m_s)
    trial.finish()
    trial.require_at(target_m)


def _keeps_its_position_through_an_abort(trial: Trial) -> None:
    target_m, speed_m_s = trial.homed()
    trial.device.start_move(target_m, speed_m_s / 20)
    trial.device.wait(trial.clock.real(0.3))
    trial.device.hold()
    trial.device.abort()
    require(trial.device.status().homed, "it isn't homed after abort")
    trial.device.start_move(target_m, speed_m_s)
    trial.finish()
    trial.require_at(target_m)


def _refuses_an_unknown_output(trial: Trial) -> None:
    require(trial.device.output_changes() == [], "output_changes isn't an empty list before open")
    with raises(DeviceError, "set_output of an unknown channel"):
        trial.opened().set_output("no such channel", False)


def _switch_on(trial: Trial, channel: str) -> None:
    try:
        trial.device.set_output(channel, True)
    except HomingRequired:
        trial.homed()
        trial.device.set_output(channel, True)


def _reports_each_switch_once(trial: Trial) -> None:
    if trial.output is None:
        raise Skip("it would switch an output on; name one that may be")
    trial.opened().output_changes()
    since_s = trial.clock.monotonic()
    try:
        _switch_on(trial, trial.output)
        trial.device.set_output(trial.output, True)
    finally:
        trial.device.set_output(trial.output, False)
    changes = trial.device.output_changes()
    seen = [(change.channel, change.on, change.cause) for change in changes]
    require(seen == [(trial.output, on, "command") for on in (True, False)], f"on, on, off gave {seen}")
    trial.require_stamps([change.time_s for change in changes], since_s, "a change's time_s")
    require(trial.device.output_changes() == [], "a change was reported twice")


def _gives_a_new_sample_at_each_ping(trial: Trial) -> None:
    trial.opened().read_track()
    stamps_s: list[float] = []
    for _ in range(3):
        since_s = trial.clock.monotonic()
        trial.device.ping()
        track = trial.device.read_track()
        require(len(track.device_time_s) == len(track.position_m) == len(track.received_s) > 0, "no whole sample")
        trial.require_stamps(track.received_s[-1], since_s, "received_s")
        stamps_s += list(track.device_time_s)
    require((np.diff(stamps_s) >= 0).all(), "samples repeat, or its clock runs backwards")


def _times_a_trace_without_being_opened(trial: Trial) -> None:
    seconds = trial.device.trace_time_s(trial.radar or trial_settings(trial.device))
    require(0 < seconds < 3600, f"trace_time_s gives {seconds}")


def _require_valid(trial: Trial, traces: Traces, settings: RadarSettings, since_s: float) -> None:
    require(traces.samples.ndim == 2 and len(traces.samples), "samples needs a row for each trace")
    columns = (traces.number, traces.device_time_s, traces.received_s, traces.flags)
    require(all(column.shape == traces.samples.shape[:1] for column in columns), "an array lacks a row a trace")
    require(np.isfinite(traces.samples).all(), "a sample isn't finite")
    window_ns = traces.samples.shape[1] * traces.dt_ns
    require(abs(window_ns / settings.window_ns - 1) < 0.05, f"a trace lasts {window_ns:g} ns, not the window")
    trial.require_stamps(traces.received_s, since_s, "received_s")
    if traces.sweep is not None:
        shape = (len(traces.samples), np.size(traces.frequency_hz))  # type: ignore[arg-type]
        require(traces.sweep.shape == shape, "sweep doesn't match frequency_hz")


def _streams_only_traces_from_after_each_start(trial: Trial) -> None:
    settings = trial.configured()
    for _ in range(2):
        since_s = trial.clock.monotonic()
        trial.device.start()
        stamps_s: list[float] = []
        while len(stamps_s) < 5:
            traces = trial.device.read_traces(trial.clock.deadline(5 * settings.period_s, FLOOR_S))
            require(traces is not None, "no trace came")
            _require_valid(trial, traces, settings, since_s)
            stamps_s += list(traces.device_time_s)
        period_s = float(np.median(np.diff(stamps_s)))
        require(abs(period_s / settings.period_s - 1) < 0.2, f"its stamps are {period_s:g} s apart, not period_s")
        time.sleep(trial.clock.real(3 * settings.period_s))  # leaves some unread
        trial.device.stop()


def _stamps_each_triggered_trace_within_the_call(trial: Trial) -> None:
    settings, numbers = trial.configured(), []
    for _ in range(2):
        since_s = trial.clock.monotonic()
        if (traces := take_traces(trial.device, settings, trial.clock)) is None:
            raise Skip("it waits for pulses")
        _require_valid(trial, traces, settings, since_s)
        trial.require_stamps(traces.device_time_s, since_s, "device_time_s")
        numbers += list(traces.number)
    require(len(numbers) == 2 and numbers[1] == numbers[0] + 1, f"two triggers gave the numbers {numbers}")


def _collects_nothing_without_a_pulse(trial: Trial) -> None:
    if not trial.device.can_arm():
        raise Skip("it has no trigger input configured")
    trial.configured()
    trial.device.arm(3)
    require(len(trial.device.collect().samples) == 0, "it gave traces that no pulse asked for")


def _stamps_readings_in_utc_and_flags_empty_ones(trial: Trial) -> None:
    require(trial.device.interval_s > 0, "interval_s isn't positive")
    if not (readings := trial.opened().read_sensors()):
        raise Skip("it has no reading yet")
    for reading in readings:
        require(isinstance(reading, Reading) and reading.sensor and reading.quantity, f"{reading} is incomplete")
        require(abs(reading.time_s - trial.clock.now()) < 366 * 86_400, f"{reading.time_s} isn't UTC in seconds")
        require(
            reading.flags if reading.value is None else np.isfinite(reading.value), f"{reading} needs None and a flag"
        )


def _gives_each_fix_once(trial: Trial) -> None:
    since_s, give_up_at = trial.clock.monotonic(), time.monotonic() + trial.clock.deadline(5, FLOOR_S)
    trial.opened()
    while not (fixes := trial.device.read_fixes()):
        if time.monotonic() > give_up_at:
            raise Skip("it has no fix")
        time.sleep(0.01)
    require(all(abs(f.latitude_deg) <= 90 and abs(f.longitude_deg) <= 180 for f in fixes), "a fix isn't in degrees")
    trial.require_stamps([fix.time_s for fix in fixes], since_s - 10, "a fix's time_s")
    require(fixes[0] not in trial.device.read_fixes(), "a fix was given twice")


RULES: Sequence[tuple[Any, Callable[[Trial], None]]] = (
    (kinds.Device, _implements_a_protocol_in_full),
    (kinds.Device, _closes_safely_at_any_time),
    (kinds.Device, _opens_again_and_gives_a_snapshot_in_json),
    (kinds.Device, _raises_a_link_error_once_closed),
    (kinds.MotionController, _reports_its_limits_and_is_not_homed_at_first),
    (kinds.MotionController, _has_arrived_when_wait_returns),
    (kinds.MotionController, _keeps_its_position_through_an_abort),
    (kinds.Outputs, _refuses_an_unknown_output),
    (kinds.Outputs, _reports_each_switch_once),
    (kinds.Encoder, _gives_a_new_sample_at_each_ping),
    (kinds.Radar, _times_a_trace_without_being_opened),
    (kinds.FreeRunningRadar, _streams_only_traces_from_after_each_start),
    (kinds.TriggeredRadar, _stamps_each_triggered_trace_within_the_call),
    (kinds.PulsedRadar, _collects_nothing_without_a_pulse),
    (kinds.Sensor, _stamps_readings_in_utc_and_flags_empty_ones),
    (kinds.Positioning, _gives_each_fix_once),
)
