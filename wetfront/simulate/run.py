"""A rehearsal from start to end."""

import os
import time
from collections.abc import Iterable, Iterator
from heapq import merge
from pathlib import Path
from typing import Any

import numpy as np

from hil_sim.forward_model.ground import SolvedGround
from hil_sim.forward_model.key_frames import Progress
from hil_sim.forward_model.scenario import Scenario
from hil_sim.forward_model.shots import AntennaPairs, pairs_of
from hil_sim.forward_model.solution import Solution, solve
from hil_sim.grounds.ground import TRUTH_COLUMNS
from interpretation.analysis import offline, outputs
from interpretation.analysis.options import make_settings
from storage.db.database import RAW
from storage.db.lock import writer_lock
from storage.db.whole_runs import store_run
from storage.formats.index.export import export_sections
from storage.formats.tables.csv_writer import write_csv
from survey_model.errors import InputError, PlanError
from survey_model.plan import Plan
from survey_model.rig import Rig
from survey_model.section import Section, Switch
from wetfront.simulate.advice import advise
from wetfront.simulate.comparison import compare
from wetfront.simulate.report import SimulationReport
from wetfront.simulate.timetable import Timetable, make_timetable

METHOD = "timelapse"
SITE = "rehearsal"
MARK = "rehearsed-scenario.json"


def rehearse(
    scenario: Scenario,
    plan: Plan,
    rig: Rig,
    out: Path,
    *,
    settings: dict[str, Any] | None = None,
    cache: Path | None = None,
    threads: int | None = None,
    figures: bool = True,
    progress: Progress = lambda stage, share: None,
) -> SimulationReport:
    """Leave in `out` a run, its files with their index, the truth, the analysis and the report.

    The analysis gets the plan's settings under the given ones, and nothing from the scenario.
    """
    if any(rule.switch for rule in plan.rules):
        raise PlanError('rules that switch outputs can be rehearsed only with method = "hydraulics" under [analysis]')
    settings = (plan.analysis.settings if plan.analysis.method == METHOD else {}) | (settings or {})
    checked = make_settings(METHOD, settings)
    timetable, antennas = make_timetable(plan, rig, scenario.valve), antenna_pairs(scenario, plan, rig)
    places_m = np.concatenate([pairs_of(scenario, *visit.antennas_m) for visit in timetable.visits])
    time_s = np.concatenate([visit.time_s for visit in timetable.visits])
    claim_folder(out, scenario)
    with writer_lock(out / MARK):
        cache, threads = cache or out / "cache", threads or os.cpu_count() or 1
        solution = solve(scenario, antennas, timetable.valve, places_m, time_s, cache, threads, progress)
        progress("Storing the run", 0.0)
        _store(solution, timetable, plan, out)
        progress("Analysing", 0.0)
        with offline.analyse(METHOD, out, out, settings) as reader:
            outputs.write_tables(reader, out)
            comparison = compare(solution, timetable, reader)
            if figures:
                progress("Drawing", 0.0)
                outputs.write_figures(reader, out)
        columns = ["profile", "cycle", "position_m", *TRUTH_COLUMNS]
        write_csv(out / "truth.csv", columns, comparison.truth_rows())
        report = SimulationReport(plan, solution, comparison, advise(solution, timetable, plan, checked, comparison))
        report.write(out, figures)
    return report


def antenna_pairs(scenario: Scenario, plan: Plan, rig: Rig) -> AntennaPairs:
    radars = [plan.radar_for(profile) for profile in plan.all_profiles]
    mhz, *others = {radar.antenna_mhz or rig.antenna_mhz for radar in radars}
    if mhz is None or others:
        raise PlanError("a rehearsal needs one antenna frequency; give radar.antenna_mhz, the same for all profiles")
    early_ns = min(scenario.electronics.trigger_delay_ns, 0) + min(scenario.electronics.drift_ns, 0)
    window_ns = max(max(radar.window_ns - radar.lead_ns for radar in radars) - early_ns, 1000 / mhz)
    return AntennaPairs(mhz=mhz, height_m=rig.antenna_height_m, window_ns=window_ns)


def claim_folder(out: Path, scenario: Scenario) -> None:
    """A rehearsal replaces an earlier one's files, and so must never be pointed at measurements."""
    if not (out / MARK).exists():
        for name in (RAW, "index.csv", "truth.csv", "data", "report.md"):
            if (out / name).exists():
                raise InputError(f"{out} holds a {name} that no rehearsal made; choose another folder")
    out.mkdir(parents=True, exist_ok=True)
    (out / MARK).write_text(scenario.model_dump_json(indent=1), encoding="utf-8")


def _store(solution: Solution, timetable: Timetable, plan: Plan, out: Path) -> None:
    solution.save(out)
    start_s = float(round(time.time()))
    switches = [Switch(start_s + time_s, solution.scenario.valve, on) for time_s, on in timetable.valve]
    streams: list[Iterable[Section | Switch]] = [switches, _sections(solution, timetable, plan, start_s)]
    items = merge(*streams, key=lambda item: np.max(item.time_s))
    store_run(out, SITE, plan, items, scenario=solution.scenario.model_dump(mode="json"))
    for ending in (".DT1", ".HD", ".traces.csv"):
        for path in out.glob(f"data/C[0-9][0-9][0-9]*_*{ending}"):
            path.unlink()
    (out / "index.csv").unlink(missing_ok=True)
    export_sections(_sections(solution, timetable, plan, start_s), out, "dt1")


def _sections(solution: Solution, timetable: Timetable, plan: Plan, start_s: float) -> Iterator[Section]:
    """The noise is seeded, so each call yields the same samples."""
    ground, antennas = SolvedGround(solution, 0.0), solution.antennas
    for time_s, on in timetable.valve:
        ground.irrigate(on, time_s)
    return (visit.section(ground, plan, antennas, start_s) for visit in timetable.visits)
