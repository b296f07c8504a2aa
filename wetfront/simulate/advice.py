"""What a plan can and can't see of a scenario, and what to change."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil_sim.forward_model.solution import Solution
from hil_sim.grounds import rays
from hil_sim.grounds.dielectric import refractive_index
from hil_sim.grounds.electronics import PULSE_DELAY_PERIODS
from survey_model.base import C_M_NS, Floats
from survey_model.plan import Plan
from wetfront.simulate.comparison import ALLOWED, SCORED_FROM_M, Comparison
from wetfront.simulate.timetable import Timetable, Visit

_BAND = 1.5
"""The top of a Ricker pulse's useful band, over its centre frequency."""
_OFF_BY = {
    "theta_bulk": "bulk θ is over {:g}",
    "storage_change_mm": "the storage change is over {:g} mm",
    "front_depth_m": "the front's depth is over {:g} m",
    "theta_wetted": "θ above the front is over {:g}",
}


@dataclass(frozen=True)
class Advice:
    topic: str
    finding: str
    change: str = ""
    """Empty where all is well."""


def advise(solution: Solution, timetable: Timetable, plan: Plan, settings: Any, comparison: Comparison) -> list[Advice]:
    adviser = _Adviser(solution, timetable, plan)
    findings = [adviser.window(), adviser.sampling(), adviser.step(), *adviser.pace(comparison), *adviser.water()]
    return [*findings, *_assumptions(solution, plan, settings), *_estimates(comparison)]


class _Adviser:
    def __init__(self, solution: Solution, timetable: Timetable, plan: Plan) -> None:
        self._solution, self._timetable, self._plan = solution, timetable, plan
        self._scenario, self._period_ns = solution.scenario, 1000 / solution.antennas.mhz
        self._visits = timetable.visits
        soils = [self._soil(visit) for visit in self._visits]
        self._base_ns = [base_ns for base_ns, _ in soils]
        self._surface_index = [index for _, index in soils]

    def window(self) -> Advice:
        electronics = self._scenario.electronics
        extra_ns = (
            electronics.trigger_delay_ns + max(electronics.drift_ns, 0) + (PULSE_DELAY_PERIODS + 1) * self._period_ns
        )
        ends = [
            (self._plan.radar_for(visit.profile), visit.profile.name, base_ns.max() + extra_ns)
            for visit, base_ns in zip(self._visits, self._base_ns, strict=True)
        ]
        radar, name, end_ns = max(ends, key=lambda end: end[0].lead_ns + end[2] - end[0].window_ns)
        end_ns += radar.lead_ns
        holds = end_ns <= radar.window_ns
        return Advice(
            "window",
            f"The window of {radar.window_ns:g} ns {'holds' if holds else 'cuts off'} the base reflection, "
            f"which at its wettest ends at {end_ns:.1f} ns, in profile {name}.",
            "" if holds else f"Set radar.window_ns to at least {math.ceil(end_ns + self._period_ns)}.",
        )

    def sampling(self) -> Advice:
        dt_ns = max(self._plan.radar_for(visit.profile).dt_ns for visit in self._visits)
        most_ns = self._period_ns / (4 * _BAND)
        change = f"Set radar.dt_ns to at most {most_ns:.2g}." if dt_ns > most_ns else ""
        return Advice(
            "sampling", f"A period of the pulse has {self._period_ns / dt_ns:.3g} samples; it needs 6.", change
        )

    def step(self) -> Advice:
        """The steepest event changes by n/c for each metre that one antenna moves, and may change half a period."""
        limits = []
        for visit, index in zip(self._visits, self._surface_index, strict=True):
            moving = 2 if visit.profile.kind == "cop" else 1
            limits.append((visit.profile, C_M_NS * self._period_ns / (2 * _BAND * moving * index)))
        profile, most_m = max(limits, key=lambda limit: limit[0].step_m / limit[1])
        aliases = profile.step_m > most_m
        return Advice(
            "step",
            f"The step of {profile.step_m:g} m in profile {profile.name} {'aliases' if aliases else 'does not alias'} "
            f"steep events in the wettest soil, where the limit is {most_m:.3f} m.",
            f"Set its step_m to at most {most_m:.3f}, or use a lower frequency." if aliases else "",
        )

    def pace(self, comparison: Comparison) -> Iterator[Advice]:
        """An echo that moves over half a period between two cycles can be mistaken for its neighbouring lobe."""
        fronts = iter(comparison.split(comparison.truth["front_depth_m"]))
        before: dict[str, tuple[Visit, Floats, Floats]] = {}
        front_moves, base_moves = [], []
        for visit, base_ns, index in zip(self._visits, self._base_ns, self._surface_index, strict=True):
            if visit.profile.kind != "cop":
                continue
            front_m = next(fronts)
            earlier, earlier_m, earlier_ns = before.get(visit.profile.name, (None, front_m, base_ns))
            before[visit.profile.name] = (visit, front_m, base_ns)
            if earlier is None or earlier.profile != visit.profile:
                continue
            cycle_s = float(np.mean(visit.time_s - earlier.time_s))
            base_moves.append((np.abs(base_ns - earlier_ns).max(), cycle_s))
            if np.isfinite(front_m - earlier_m).any():
                move_m = np.nanpercentile(np.abs(front_m - earlier_m), 90)
                front_moves.append((2 * move_m * index / C_M_NS, move_m, cycle_s, np.ptp(visit.time_s)))
        if front_moves:
            shift_ns, move_m, cycle_s, pass_s = max(front_moves)
            finding = (
                f"The front moves up to {move_m:.3f} m in a cycle of {cycle_s:.3g} s, which shifts its echo by "
                f"{shift_ns / self._period_ns:.2f} periods, and {move_m * pass_s / cycle_s:.3f} m during one profile."
            )
            yield Advice("front", finding, self._hurry(shift_ns, cycle_s))
        else:
            yield Advice("front", "No wetting front lies under the same place in two cycles running.")
        if base_moves:
            shift_ns, cycle_s = max(base_moves)
            finding = f"The base reflection shifts by up to {shift_ns / self._period_ns:.2f} periods in a cycle."
            yield Advice("base", finding, self._hurry(shift_ns, cycle_s))

    def water(self) -> Iterator[Advice]:
        valve, scenario = self._timetable.valve, self._scenario
        infiltrated_m2, _, runoff_m2, _ = self._solution.water.balance
        piped = any(sprinkler.valve for sprinkler in scenario.sprinklers)
        if piped and not valve:
            change = f"Add an action that switches on {scenario.valve}, or run more cycles."
            yield Advice("water", "The valve never opens during the run.", change)
        if piped and valve:
            disturbed = min(
                (visit.cycle for visit in self._visits if visit.time_s.max() > valve[0][0]),
                default=self._visits[-1].cycle + 1,
            )
            change = "" if disturbed else "Open the valve after the first cycle, or take the baseline from another run."
            yield Advice("baseline", f"Cycles that end before the valve opens: {disturbed}.", change)
        if runoff_m2 > 0.01 * infiltrated_m2:
            finding = f"{runoff_m2 / (runoff_m2 + infiltrated_m2):.0%} of the water runs off the surface."
            yield Advice("runoff", finding, "Lower the flux, or expect the water balance not to close.")

    def _hurry(self, shift_ns: float, cycle_s: float) -> str:
        most_s = cycle_s * self._period_ns / 2 / max(shift_ns, 1e-9)
        return (
            f"Shorten the cycle to {most_s:.3g} s, lower the flux or use a lower frequency." if most_s < cycle_s else ""
        )

    def _soil(self, visit: Visit) -> tuple[Floats, float]:
        """Return each trace's travel time to the base, by rays, and the highest refractive index near the surface."""
        water, domain = self._solution.water, self._scenario.domain
        along_m = visit.midpoint_m[:, "xy".index(domain.along)]
        porosity = water.porosity[np.abs(water.along_m - along_m[:, None]).argmin(axis=1)]
        index = refractive_index(water.profiles(along_m, visit.time_s), self._scenario.waves.relation, porosity)
        dz = np.full(index.shape, 2 * water.depth_m[0])
        sums = rays.moments(np.full((len(index), 1), domain.depth_m), water.depth_m - dz / 2, dz, index)[:, 0]
        base_m = rays.reflection_time(visit.offset_m, sums + self._solution.antennas.height_m)
        return base_m / C_M_NS, float(index[:, water.depth_m < domain.depth_m / 6].mean(axis=1).max())


def _assumptions(solution: Solution, plan: Plan, settings: Any) -> Iterator[Advice]:
    depth_m, relation = solution.scenario.domain.depth_m, solution.scenario.waves.relation
    if settings.reflector_depth_m is None:
        finding = "The analysis finds the base's depth from the gathers, which a capillary fringe makes too deep."
        yield Advice("depth", finding, "Measure the depth, and give it as analysis.reflector_depth_m.")
    elif abs(settings.reflector_depth_m / depth_m - 1) > 0.01:
        finding = f"The analysis puts the base at {settings.reflector_depth_m:g} m, and the scenario at {depth_m:g} m."
        yield Advice("depth", finding, "Correct analysis.reflector_depth_m, unless this is what you are testing.")
    if settings.relation.name != relation:
        finding = (
            f"The analysis uses the relation {settings.relation.name}, and the scenario's soil follows {relation}."
        )
        yield Advice("relation", finding, "Change analysis.relation, unless this is what you are testing.")
    if plan.rules:
        yield Advice("rules", "The plan's rules were left out, since a rehearsal has no sensors.")


def _estimates(comparison: Comparison) -> Iterator[Advice]:
    for name, words in _OFF_BY.items():
        score = comparison.score(name)
        if score.rows and score.confidently_wrong > 0.01:
            finding = f"In {score.confidently_wrong:.0%} of traces, {words.format(ALLOWED[name])} off with no flag."
            yield Advice(name, finding, "Mend what is listed above; failing that, check this quantity with probes.")
        elif score.rows and score.answered - score.flagged < 0.75:
            finding = f"Only {score.answered - score.flagged:.0%} of traces give {name} without a flag."
            yield Advice(name, finding, "See the flags in timelapse.csv; more stacks or a shorter cycle may help.")
    if comparison.false_fronts > 0.01:
        finding = f"{comparison.false_fronts:.0%} of traces show a front where the soil has gained no water."
        yield Advice("false_fronts", finding, "Trust a front only where the storage rises too.")
    if 0 < np.nanmax(comparison.truth["front_depth_m"], initial=0) < SCORED_FROM_M:
        finding = f"The front stays above {SCORED_FROM_M:g} m, where its echo merges with the ground wave."
        yield Advice("shallow_front", finding, "Run more cycles, or apply more water.")
