"""Measures an encoder's scale against a tape."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.grbl_replies import LETTERS
from drivers.registry import settings_of
from survey_model.clock import Clock
from survey_model.config import Config
from survey_model.devices import Encoder
from survey_model.errors import DeviceError, InputError
from wetfront.commissioning.direct_control import Prompter, exclusive_access, homed_gantry, never_stop, opened

MAX_SPREAD = 0.02
"""Passes that differ by more than this share give no scale."""

_LONGEST_M = 1.0
_CALIBRATION_SPEED_M_S = 0.1
_STEPS_TOLERANCE = 0.003


@dataclass(frozen=True)
class Scale:
    encoder: str
    read_per_true: float
    """What the encoder reads, as it is configured, for each true metre. Negative where it counts backwards."""
    spread: float
    axis: str | None = None
    stepped_per_true: float = 1.0


def measure_scale(config: Config, axis: str | None, prompter: Prompter, passes: int = 2) -> Scale:
    """Calibrate this axis's encoder, or with no axes, the wheel."""
    rig = config.rig
    encoders = {name: one.encoder for name, one in rig.axes.items() if one.encoder}
    if axis is None and len(encoders) == 1:
        (axis,) = encoders
    if not (encoders or (rig.wheel and not rig.axes)):
        raise InputError("the rig has no encoder to calibrate")
    if encoders and axis not in encoders:
        raise InputError(f"name an axis that has an encoder with --axis: {', '.join(encoders)}")
    name = encoders[str(axis)] if encoders else str(rig.wheel)
    with exclusive_access(config) as clock, opened(config, name, Encoder, clock) as encoder:
        if encoders:
            return _by_gantry(config, str(axis), name, encoder, clock, prompter)
        return _by_hand(name, encoder, prompter, passes)


def advice(config: Config, scale: Scale) -> list[str]:
    """Return what was found, and the lines to put in the configuration."""
    settings, factor = settings_of(scale.encoder, config.devices[scale.encoder]), abs(scale.read_per_true)
    backwards = ", backwards" * (scale.read_per_true < 0)
    lines = [
        f"{scale.encoder} reads {factor:.4f} m for each true metre{backwards}; passes differ by {scale.spread:.2%}."
    ]
    if "counts_per_m" in settings:
        is_reversed = str(bool(settings.get("reversed")) != (scale.read_per_true < 0)).lower()
        lines += [f"Under [devices.{scale.encoder}], set:", f"counts_per_m = {settings['counts_per_m'] * factor:.6g}"]
        lines.append(f"reversed = {is_reversed}")
    else:
        lines.append(f"Change its driver's settings so that its positions are divided by {scale.read_per_true:.5g}.")
    if scale.axis is not None and abs(scale.stepped_per_true - 1) > _STEPS_TOLERANCE:
        axis = config.rig.axes[scale.axis]
        steps_per_m = axis.steps_per_m * scale.stepped_per_true
        lines += [
            f"The motor's scale is off too. Set ${100 + LETTERS.index(axis.letter)}={steps_per_m / 1000:.6g} "
            f"in the controller, and under [rig.axes.{scale.axis}]:",
            f"steps_per_m = {steps_per_m:.6g}",
        ]
    return lines


def _by_hand(name: str, encoder: Encoder, prompter: Prompter, passes: int) -> Scale:
    prompter.say("Lay a tape on the ground that you will survey: a wheel rolls differently on each. Longer is better.")
    true_m, read_m = prompter.metres("How far apart are your two marks, in metres?"), []
    for number in range(1, passes + 1):
        prompter.wait(f"Pass {number} of {passes}: stand the wheel on the first mark")
        start_m = _position_m(encoder)
        prompter.wait("Pull it forwards to the second mark")
        read_m.append(_position_m(encoder) - start_m)
    return _scale(name, read_m, true_m or 0)


def _by_gantry(config: Config, axis: str, name: str, encoder: Encoder, clock: Clock, prompter: Prompter) -> Scale:
    own, column = config.rig.axes[axis], list(config.rig.axes).index(axis)
    # Short of half way, in case the motor's scale is wrong as well.
    wanted_m = min(_LONGEST_M, 0.4 * (own.max_m - own.min_m))
    with homed_gantry(config, clock, prompter, f"move {axis} slowly out by up to {wanted_m:g} m, and back") as gantry:
        start, heading = gantry.kinematics.home, np.eye(len(config.rig.axes))[column] * (1 if own.home == "min" else -1)
        stepped_m = gantry.kinematics.room(start, heading, wanted_m)
        if stepped_m < wanted_m / 10:
            raise InputError(f"axis {axis} has no room to move from home")
        gantry.move(start, never_stop, _CALIBRATION_SPEED_M_S)
        prompter.wait(f"Mark where {axis} stands, and step clear")
        marks_m = [_position_m(encoder)]
        gantry.move(start + stepped_m * heading, never_stop, _CALIBRATION_SPEED_M_S)
        marks_m.append(_position_m(encoder))
        true_m = prompter.metres(
            f"It should have moved {stepped_m:.3f} m. What does the tape say? Step clear, then answer"
        )
        if not 0.4 < stepped_m / (true_m or stepped_m) < 10:
            raise InputError(f"{true_m:g} m is too far from {stepped_m:.3f} m to be right; give the distance in metres")
        gantry.move(start, never_stop, _CALIBRATION_SPEED_M_S)
        marks_m.append(_position_m(encoder))
    read_m = np.diff(marks_m) * heading[column] * [1, -1]
    scale = _scale(name, read_m.tolist(), true_m or stepped_m)
    return replace(scale, axis=axis, stepped_per_true=stepped_m / (true_m or stepped_m))


def _position_m(encoder: Encoder) -> float:
    encoder.ping()
    return float(encoder.read_track().position_m[-1])


def _scale(name: str, read_m: list[float], true_m: float) -> Scale:
    if not all(read_m):
        raise DeviceError(name, "it didn't count; check that it turns, and that it is the right encoder's port")
    mean_m = float(np.mean(read_m))
    if (spread := float(np.ptp(read_m)) / max(map(abs, read_m))) > MAX_SPREAD:
        seen = ", ".join(f"{value:.3f}" for value in read_m)
        raise DeviceError(name, f"the passes read {seen} m, which differ too much; look for slip, and try again")
    return Scale(name, mean_m / true_m, spread)
