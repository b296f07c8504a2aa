"""Refuses picks and baselines that lie outside the survey, before an analysis is made with them."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from interpretation.analysis.options import make_settings
from interpretation.method import find_tables
from storage.db.log import Log
from survey_model.errors import InputError
from survey_model.records import Kind, Run
from survey_model.section import Section

FindSection = Callable[[int, str], Section | None]
_BASELINE_SETTINGS = ("baseline_cycles", "baseline_cycle")
_ROUNDING = 1e-6


def check_against_run(
    log: Log,
    run: Run,
    method: str,
    settings: Mapping[str, Any],
    given: Iterable[str],
    picks: Iterable[Mapping[str, Any]],
) -> None:
    """Check new picks, and the settings that `given` names. A run that hasn't ended may reach its plan's last cycle."""
    state = log.last(run.id, Kind.RUN_STATE)
    last_cycle = run.plan.last_cycle
    if state and state.ends_run:
        last_cycle = max((cycle for cycle, _ in log.valid_attempts(run.id)), default=0)
    check_baseline(method, settings, given, last_cycle)
    check_picks(method, picks, lambda cycle, profile: log.section(run.id, cycle, profile))


def check_baseline(method: str, settings: Mapping[str, Any], given: Iterable[str], last_cycle: int) -> None:
    """Only a baseline that is named in `given` is refused: a run may have been stopped before its plan's baseline."""
    for name in set(_BASELINE_SETTINGS).intersection(given):
        latest = int(np.max(getattr(make_settings(method, dict(settings)), name)))
        if latest > last_cycle:
            raise InputError(f"{name} names cycle {latest}, but the run's last cycle is {last_cycle}")


def check_picks(method: str, picks: Iterable[Mapping[str, Any]], find_section: FindSection) -> None:
    """Each pick has the fields of a `Correction`. It must lie on a measured pass, within its time window."""
    time_columns = {name for table in find_tables(method) for name in table.columns if name.endswith("_ns")}
    find = lru_cache(maxsize=1)(find_section)
    for pick in sorted(picks, key=lambda pick: (pick["cycle"], pick["profile"])):
        cycle, profile, position_m, time_ns = (pick[key] for key in ("cycle", "profile", "position_m", "time_ns"))
        if pick["pick"] not in time_columns:
            raise InputError(f"{method} has no pick {pick['pick'][:40]!r}; a pick is named by its column of times")
        section = find(cycle, profile)
        if section is None:
            raise InputError(f"a pick is on {profile[:40]!r} of cycle {cycle}, which wasn't measured")
        first_m, last_m = float(section.position_m.min()), float(section.position_m.max())
        half_step_m = (last_m - first_m) / max(len(section.position_m) - 1, 1) / 2 + _ROUNDING
        if not first_m - half_step_m <= position_m <= last_m + half_step_m:
            raise InputError(
                f"the pick at {position_m:g} m is off {profile} of cycle {cycle}, which runs from {first_m:g} to {last_m:g} m"
            )
        window_ns = section.samples.shape[1] * section.dt_ns
        if time_ns is not None and not 0 <= time_ns <= window_ns + _ROUNDING:
            raise InputError(
                f"the pick at {time_ns:g} ns is outside the time window of {profile} in cycle {cycle}, 0 to {window_ns:g} ns"
            )
