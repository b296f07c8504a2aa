"""A rehearsal of a plan for the hydraulics method: how well would it constrain each of the soil's parameters?

The flow is solved as the plan's actions and rules switch the water. Since a rule acts on results, the traces must be
known pass by pass, so they come from rays and not from the wave solver.
"""

import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acquisition.schedule.progress import RunProgress
from acquisition.schedule.radar_readings import radar_readings
from acquisition.schedule.water import WaterIntent
from acquisition.schedule.water_rules import WaterRules
from hil_sim.forward_model.key_frames import Progress
from hil_sim.forward_model.scenario import Scenario, Soil
from hil_sim.grounds import FlowTankSpec
from hil_sim.grounds.flow_tank import FlowTank
from interpretation.analysis import offline, outputs
from interpretation.analysis.options import make_settings
from interpretation.method import ResultReader, find_method
from storage.db.lock import writer_lock
from storage.db.whole_runs import store_run
from survey_model.bodies import ActionEvent
from survey_model.errors import InputError
from survey_model.plan import Plan
from survey_model.rig import Rig
from survey_model.section import Section, Switch
from wetfront.simulate.report import literal
from wetfront.simulate.run import MARK, SITE, antenna_pairs, claim_folder
from wetfront.simulate.timetable import make_timetable

METHOD = "hydraulics"
_COLUMN_M = 0.1
"""The flow's cells are widened to this, which is about the antennas' footprint, so that its time steps can be short."""


@dataclass(frozen=True)
class HydraulicsReport:
    title: str
    switches: list[dict[str, Any]]
    parameters: list[dict[str, Any]]
    """The last pass's rows of `hydraulic_parameters`, with the `truth` and the interval's `share_of_prior`."""
    notes: list[str]

    def text(self) -> str:
        lines = [f"# {self.title}", "", "## The water", ""]
        lines += [f"- {one['at_s'] / 60:.1f} min: {literal(one['message'])}" for one in self.switches] or ["None."]
        lines += ["", "## The parameters after the last pass", "", *(f"**{note}**\n" for note in self.notes)]
        lines += ["| Line | Stretch | Layer | Parameter | Truth | Estimate | 95% interval | Of the prior's | Flags |"]
        lines += ["|---" * 9 + "|"]
        for row in self.parameters:
            found = [""] * 3
            if row["value"] is not None:
                found = [
                    f"{row['value']:.3g}",
                    f"{row['low']:.3g} to {row['high']:.3g}",
                    f"{row['share_of_prior']:.0%}",
                ]
            where = [literal(row["profile"]), f"{row['stretch']:g}", f"{row['layer']:g}", row["parameter"]]
            lines.append(f"| {' | '.join([*where, format(row['truth'], '.3g'), *found, row['flags']])} |")
        if any("unconstrained" in row["flags"] for row in self.parameters):
            lines += ["", "To constrain more, irrigate until the floor drains, add a flux, and measure the drainage."]
        return "\n".join(lines) + "\n"


def rehearse_hydraulics(
    scenario: Scenario, plan: Plan, rig: Rig, out: Path, settings: dict[str, Any], figures: bool, progress: Progress
) -> HydraulicsReport:
    """Leave in `out` a run, its analysis and the report. The analysis gets nothing from the scenario."""
    settings = plan.analysis.settings | settings
    experiment = _Experiment(scenario, plan, rig, make_settings(METHOD, settings))
    claim_folder(out, scenario)
    with writer_lock(out / MARK):
        store_run(out, SITE, plan, experiment.items(progress), scenario=scenario.model_dump(mode="json"))
        progress("Fitting", 0.0)
        with offline.analyse(METHOD, out, out, settings) as reader:
            outputs.write_tables(reader, out)
            if figures:
                outputs.write_figures(reader, out)
            title = f"Rehearsal of {literal(plan.name)} over {literal(scenario.name)}"
            parameters = [
                _with_truth(row, scenario, experiment.settings) for row in _last(reader, "hydraulic_parameters")
            ]
            notes = sorted({row["note"] for row in _last(reader, "hydraulic_fit") if row["note"]})
        report = HydraulicsReport(title, experiment.switches, parameters, notes)
        (out / "report.md").write_text(report.text(), encoding="utf-8")
        (out / "report.json").write_text(json.dumps(vars(report), indent=1), encoding="utf-8")
    return report


class _Experiment:
    """Takes the plan's passes over the simulated tank, and switches the water as the engine would."""

    def __init__(self, scenario: Scenario, plan: Plan, rig: Rig, settings: Any) -> None:
        if not scenario.sprinklers or any(one.start_s or one.end_s or not one.valve for one in scenario.sprinklers):
            raise InputError(
                "a rehearsal of hydraulics needs sprinklers that follow the valve, with no times of their own"
            )
        self.settings, self._plan, self._start_s = settings, plan, float(round(time.time()))
        self._timetable, self._antennas = make_timetable(plan, rig, scenario.valve), antenna_pairs(scenario, plan, rig)
        flux_mm_min = max(one.flux_mm_min for one in scenario.sprinklers)
        multiples = {output: rate / flux_mm_min for output, rate in settings.sprinklers_mm_min.items()}
        coarse = scenario.model_dump()
        widths_m = [_COLUMN_M, *(body.to_m - body.from_m for body in scenario.bodies)]
        coarse["domain"]["cell_width_m"] = max(scenario.domain.cell_width_m, min(widths_m))
        spec = FlowTankSpec(
            scenario=coarse, sprinklers=multiples or {scenario.valve: 1}, antenna_mhz=self._antennas.mhz
        )
        self._tank = FlowTank(spec, self._start_s)
        self._intent = WaterIntent.of(plan, RunProgress(anchor_s=self._start_s + self._timetable.mark_s))
        self._open: set[str] = set()
        self.switches: list[dict[str, Any]] = []

    def items(self, progress: Progress) -> Iterator[Section | Switch]:
        plan, intent, visits, rules = self._plan, self._intent, self._timetable.visits, WaterRules(self._plan)
        method = find_method(self.settings.measure)(self.settings, plan.layout())
        for number, visit in enumerate(visits):
            progress("Solving the flow", number / len(visits))
            end_s, switches = self._start_s + float(visit.time_s.max()), []
            while (due_s := intent.next_change_s()) <= end_s:
                switches += self._switch(intent.advance(due_s + 1e-3), due_s)
            section = visit.section(self._tank, plan, self._antennas, self._start_s, self._start_s)
            for switch in switches:
                method.observe(switch)
            yield from switches
            yield section
            for result in method.feed(section) if intent.rules else []:
                for reading in radar_readings(result.table, result.profile, result.plain_columns()):
                    for switch in self._switch(rules.take(reading, intent, end_s, may_switch=True), end_s):
                        method.observe(switch)
                        yield switch

    def _switch(self, events: list[ActionEvent], time_s: float) -> list[Switch]:
        changes = []
        for event in events:
            if event["on"] != (event["output"] in self._open):
                self._open ^= {event["output"]}
                self._tank.switch(event["output"], event["on"], time_s)
                self.switches.append({"at_s": time_s - self._start_s, "message": event["message"]})
                changes.append(Switch(time_s, event["output"], event["on"]))
        return changes


def _last(reader: ResultReader, table: str) -> list[dict[str, Any]]:
    latest = {result.profile: result for result in reader.results(table)}
    return [row for result in latest.values() for row in result.rows()]


def _with_truth(row: dict[str, Any], scenario: Scenario, settings: Any) -> dict[str, Any]:
    """A layer's truth is the soil at its middle. A lens isn't a layer."""
    domain, layer = scenario.domain, round(row["layer"])
    middle_m = sum([0, *settings.layer_depths_m, domain.depth_m][layer - 1 : layer + 1]) / 2
    layers = [one for one in scenario.bodies if one.from_m <= domain.from_m and one.to_m >= domain.to_m]
    soils: list[Soil] = [scenario.soil, *(one.soil for one in layers if one.top_m <= middle_m < one.bottom_m)]
    share = None if row["value"] is None else (row["high"] - row["low"]) / (row["prior_high"] - row["prior_low"] or 1)
    return row | {"truth": getattr(soils[-1], row["parameter"]), "share_of_prior": share}
