"""A rehearsal's report: as text, as JSON and as a figure."""

import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hil_sim.forward_model.solution import Solution
from hil_sim.grounds.ground import TRUTH_COLUMNS
from interpretation.figures.plotting import THETA_LABEL, colour_map, new_figure
from survey_model.plan import Plan
from survey_model.results import plain
from wetfront.simulate.advice import Advice
from wetfront.simulate.comparison import ALLOWED, SCORED_FROM_M, Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = ("Bulk θ (m³/m³)", "Storage change (mm)", "Front depth (m)", "θ above the front (m³/m³)")


@dataclass(frozen=True)
class SimulationReport:
    plan: Plan
    solution: Solution
    comparison: Comparison
    findings: list[Advice]

    def write(self, folder: Path, figure: bool) -> None:
        (folder / "report.md").write_text(self.text(), encoding="utf-8")
        (folder / "report.json").write_text(json.dumps(self.summary(), indent=1), encoding="utf-8")
        if figure:
            self.figure().savefig(folder / "rehearsal.png")

    def summary(self) -> dict[str, Any]:
        solution = self.solution
        infiltrated_m2, drained_m2, runoff_m2, mass_error = solution.water.balance
        content = {
            "scenario": solution.scenario.name,
            "plan": self.plan.name,
            "scores": {name: asdict(self.comparison.score(name)) for name in TRUTH_COLUMNS},
            "false_fronts": self.comparison.false_fronts,
            "findings": [asdict(finding) for finding in self.findings],
            "flow": {
                "infiltrated_m2": infiltrated_m2,
                "drained_m2": drained_m2,
                "runoff_m2": runoff_m2,
                "mass_error": mass_error,
            },
            "waves": {
                "key_frames": len(solution.frames.time_s),
                "checked_traces": len(solution.errors),
                "median_error": np.median(solution.errors),
                "worst_error": solution.errors.max(),
            },
        }
        return plain(content)

    def text(self) -> str:
        solution = self.solution
        lines = [
            f"# Rehearsal of {literal(self.plan.name)} over {literal(solution.scenario.name)}",
            "",
            "## Advice",
            "",
        ]
        for each in sorted(self.findings, key=lambda each: not each.change):
            lines.append(f"- {literal(each.finding)}" + (f" **{literal(each.change)}**" if each.change else ""))
        if not any(each.change for each in self.findings):
            lines.append("- Nothing needs to change.")
        lines += ["", "## Estimates against the truth", ""]
        lines += [
            "| Quantity | Traces | Answered | Flagged | Bias | RMSE | Worst | Wrong with no flag |",
            "|---" * 8 + "|",
        ]
        for name, label in zip(TRUTH_COLUMNS, _LABELS, strict=True):
            if (score := self.comparison.score(name)).rows:
                sizes = [f"{size:.2g}" if score.answered else "" for size in (score.bias, score.rmse, score.worst)]
                shares = [f"{score.answered:.1%}", f"{score.flagged:.1%}"]
                wrong = f"{score.confidently_wrong:.1%} beyond {ALLOWED[name]:g}"
                lines.append(f"| {' | '.join([label, str(score.rows), *shares, *sizes, wrong])} |")
        lines += [
            "",
            f"The front is scored from {SCORED_FROM_M:g} m down to the capillary fringe.",
            "",
            "## The simulation's own errors",
            "",
            f"- The flow conserves mass to {solution.water.balance[3]:.4%}.",
            f"- {len(solution.errors)} traces, interpolated from {len(solution.frames.time_s)} key frames, differ from "
            f"direct shots by {np.median(solution.errors):.1%} RMS (median), and by {solution.errors.max():.1%} at worst.",
        ]
        return "\n".join(lines) + "\n"

    def figure(self) -> "Figure":
        """Above, the true water at four moments; below, truth and estimates at three places of the first COP."""
        water, comparison = self.solution.water, self.comparison
        figure, axes = new_figure(2, 4, f"{self.plan.name} over {self.solution.scenario.name}", size=(15, 7))
        limits: dict[str, Any] = {"vmin": water.theta.min(), "vmax": water.theta.max()}
        for panel, time_s in zip(axes[0], np.linspace(0, water.time_s[-1], 4), strict=True):
            label = THETA_LABEL if panel is axes[0, -1] else None
            colour_map(panel, water.section(time_s), water.along_m, water.depth_m, label, **limits)
            panel.set(
                title=f"{time_s / 60:.1f} min", xlabel=f"{self.solution.scenario.domain.along} (m)", ylabel="Depth (m)"
            )
            panel.yaxis.set_inverted(True)
        first = comparison.visits[0]
        passes = [number for number, visit in enumerate(comparison.visits) if visit.profile == first.profile]
        minutes = np.array([comparison.visits[number].time_s for number in passes]) / 60
        for panel, name, label in zip(axes[1], TRUTH_COLUMNS, _LABELS, strict=True):
            parts = [comparison.split(table[name]) for table in (comparison.truth, comparison.estimate)]
            truth, estimate = (np.array([part[number] for number in passes]) for part in parts)
            for station in np.unique((np.array([1, 3, 5]) * first.profile.stations) // 6):
                (line,) = panel.plot(minutes[:, station], truth[:, station], label=f"{first.position_m[station]:g} m")
                panel.plot(minutes[:, station], estimate[:, station], ".", color=line.get_color(), markersize=4)
            panel.set(xlabel="Time (min)", ylabel=label, xlim=(0, minutes.max()))
            if np.isnan([truth, estimate]).all():
                panel.text(0.5, 0.5, "No front", ha="center", transform=panel.transAxes)
                panel.set_yticks([])
        axes[1, 0].legend(title="Truth (lines), radar (dots)")
        return figure


def literal(text: str) -> str:
    """Keep users' names from being read as markup."""
    return re.sub(r"([\\`*\[\]<>|&]|(?<!\w)_)", r"\\\1", "".join(each if each.isprintable() else " " for each in text))
