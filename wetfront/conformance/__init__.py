"""Checks that a driver behaves as the engine requires. It needs an instrument, or a simulator of one."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import ValidationError

from drivers.registry import load
from survey_model import devices as kinds
from survey_model.base import Model
from survey_model.clock import Clock
from survey_model.devices import RadarSettings
from survey_model.errors import InputError, explain
from wetfront.conformance.rules import RULES
from wetfront.conformance.trial import NAME, Skip, Trial

__all__ = ["Outcome", "assert_conforms", "check"]


@dataclass(frozen=True)
class Outcome:
    """The result of one conformance rule.

    Attributes:
        rule: What the rule requires.
        verdict: Whether the driver met it.
        detail: Why it failed or was skipped.
    """

    rule: str
    verdict: Literal["passed", "failed", "skipped"]
    detail: str = ""


def check(
    driver: str | type,
    settings: Mapping[str, Any],
    *,
    clock: Clock | None = None,
    radar: RadarSettings | None = None,
    move_to_m: Mapping[str, float] | None = None,
    output: str | None = None,
) -> list[Outcome]:
    """Try each rule that applies to a driver's protocols, and return the outcomes.

    Args:
        driver: The driver's class, or the name of its entry point.
        settings: The values of its `Settings`.
        clock: A simulation's clock. None takes the computer's.
        radar: The settings for a radar's traces. None takes 250 samples of 0.1 ns, unstacked.
        move_to_m: A safe machine position in metres, by axis letter. The gantry homes, and then drives straight there.
            With None, nothing moves.
        output: A channel that may be switched on and off. With None, nothing is switched on.
    """
    kind: Any = load(driver) if isinstance(driver, str) else driver
    if not (isinstance(getattr(kind, "Settings", None), type) and issubclass(kind.Settings, Model)):
        return [Outcome("its Settings are a wetfront.Model", "failed")]
    try:
        validated = kind.Settings.model_validate(dict(settings))
    except ValidationError as error:
        raise InputError(explain(error)) from None
    clock = clock or Clock()
    outcomes = []
    for protocol, rule in RULES:
        trial = Trial(kind(NAME, validated, clock), clock, radar, move_to_m, output)
        if isinstance(trial.device, protocol) or protocol is kinds.Device:
            outcomes.append(_run_rule(rule, trial))
    return outcomes


def assert_conforms(driver: str | type, settings: Mapping[str, Any], **options: Any) -> None:
    """Run `check`, and raise an `AssertionError` that names each failed rule.

    Args:
        driver: The driver's class, or the name of its entry point.
        settings: The values of its `Settings`.
        **options: The keyword arguments of `check`.
    """
    if failed := [each for each in check(driver, settings, **options) if each.verdict == "failed"]:
        raise AssertionError("\n".join(f"{each.rule}: {each.detail}" for each in failed))


def _run_rule(rule: Callable[[Trial], None], trial: Trial) -> Outcome:
    name = rule.__name__.strip("_").replace("_", " ")
    try:
        rule(trial)
    except Skip as skip:
        return Outcome(name, "skipped", str(skip))
    except Exception as error:
        return Outcome(name, "failed", str(error) if isinstance(error, AssertionError) else repr(error))
    finally:
        with suppress(Exception):  # closing is checked by another rule
            trial.device.close()
    return Outcome(name, "passed")
