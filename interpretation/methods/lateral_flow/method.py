"""Flow paths on a hillslope, from the migrated difference between each repeat and a dry survey (Guo 2014)."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

from geophysics.diffractions.diffractors import ZeroOffsetSection
from interpretation.flags import flag_words
from interpretation.method import Method, ResultReader
from interpretation.methods.lateral_flow.figures import draw
from interpretation.methods.lateral_flow.paths import detect, migrate_together
from interpretation.methods.lateral_flow.repeats import (
    DrySurvey,
    as_section,
    prepare_dry_survey,
    refused,
    soil_delay,
    subtract,
)
from interpretation.methods.lateral_flow.settings import (
    COUNTS,
    FLOW,
    IMAGES,
    LINKS,
    PATHS,
    PROBES,
    REPEATS,
    SCHEMA,
    LateralFlowSettings,
)
from interpretation.networks import buried
from interpretation.networks.network import Network
from interpretation.passes.checker import PassChecker
from interpretation.passes.table import PASS_CHECKS
from interpretation.trace_faults import faults_of
from survey_model.base import Floats
from survey_model.results import Result, Table
from survey_model.section import Layout, Observation, Reading, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLACES = ("upslope", "midslope", "downslope")
_PARTIAL = frozenset({"poor_match", "short", "short_window"})


class LateralFlowMethod(Method[LateralFlowSettings]):
    """With 2-D migration each repeat is reported at once. With 3-D, all are reported when the cycle is complete."""

    Settings = LateralFlowSettings
    tables = (FLOW, LINKS, PATHS, COUNTS, REPEATS, PROBES, IMAGES, PASS_CHECKS)
    shortens_traces = True

    def __init__(self, settings: LateralFlowSettings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self._network = Network(SCHEMA, settings.linking_limits)
        self._references: dict[str, DrySurvey] = {}
        self._checker = PassChecker(settings.check_passes, undo_slip=False)
        self._cycle = -1
        self._waiting: dict[str, dict[str, Any]] = {}
        self._probes: dict[str, dict[str, Any]] = {}
        self._flags: dict[str, list[str]] = {}
        """The flags of each repeat in this cycle."""

    def feed(self, section: Section) -> list[Result]:
        if section.kind != "cop" or section.cycle < self.settings.baseline_cycle:
            return []
        reference = self._references.get(section.profile)
        if reference is None or reference["cycle"] == section.cycle:
            checked = self._checker.start(section, faults_of(section))
            self._references[section.profile] = prepare_dry_survey(checked.section, self.settings)
            return [checked.result()]
        checked = self._checker.check(section, faults_of(section))
        if checked.refused:
            difference, repeat = refused(section, reference, self.settings)
        else:
            baseline = self._checker.baseline(section.profile)
            delay = soil_delay(baseline, checked.standard, reference) if baseline and checked.standard else None
            difference, repeat = subtract(checked.section, reference, delay, self.settings)
        row: dict[str, Any] = {name: [value] for name, value in repeat.items()}
        results = [checked.result(), Result(REPEATS.name, section.cycle, section.profile, row)]
        if section.cycle != self._cycle:
            results += self.finish()
            self._cycle, self._waiting, self._flags = section.cycle, {}, {}
        self._flags[section.profile] = repeat["flags"].split(";")
        if self.settings.migration == "2d":
            line = as_section(difference, reference)
            return results + self._report(section.profile, line, line.migrate(), repeat)
        self._waiting[section.profile] = {"difference": difference, "repeat": repeat, "reported": False}
        return results + (self.finish() if self._waiting.keys() >= self._references.keys() else [])

    def observe(self, observation: Observation) -> list[Result]:
        if not isinstance(observation, Reading) or observation.quantity != "theta" or observation.value is None:
            return []
        if observation.flags or not math.isfinite(observation.value):
            # Melting ice rises as suddenly as arriving water, so no jump is measured across a doubtful reading.
            self._probes.get(observation.sensor, {})["theta"] = math.nan
            return []
        probe = self._probes.setdefault(observation.sensor, {"theta": observation.value, "jump": 0.0})
        rise, probe["theta"] = observation.value - probe["theta"], observation.value
        if self._references and rise > max(probe["jump"], self.settings.probe_jump):
            place = [observation.x_m, observation.y_m, observation.depth_m]
            probe |= {"jump": rise, "time_s": observation.time_s, "place_m": None if None in place else place}
            return self._confirmations()
        return []

    def finish(self) -> list[Result]:
        if all(kept["reported"] for kept in self._waiting.values()):
            return []
        lines = [as_section(kept["difference"], self._references[name]) for name, kept in self._waiting.items()]
        images = migrate_together(lines, [self._references[name]["places_m"] for name in self._waiting])
        results = []
        for (name, kept), line, image in zip(self._waiting.items(), lines, images, strict=True):
            results += self._report(name, line, image, kept["repeat"])
            kept["reported"] = True
        return results

    def state(self) -> dict[str, Any]:
        own = {"references": self._references, "cycle": self._cycle, "waiting": self._waiting, "probes": self._probes}
        return own | {"flags": self._flags, "network": self._network.state(), "checker": self._checker.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self._network = Network(SCHEMA, self.settings.linking_limits, state["network"])
        self._checker.restore(state["checker"])
        self._references, self._cycle = state["references"], state["cycle"]
        self._waiting, self._probes, self._flags = state["waiting"], state["probes"], state["flags"]

    def figures(self, reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
        return draw(reader)

    def _report(self, profile: str, line: ZeroOffsetSection, image: Floats, repeat: dict[str, Any]) -> list[Result]:
        reference = self._references[profile]
        rows = detect(line, image, reference, repeat, self.settings)
        arrays = buried.image_arrays(image / reference["clutter"], line.position_m, line.depth_m, reference["places_m"])
        results = self._network.add(self._cycle, profile, reference["places_m"], line.wavelength_m, rows)
        return [
            Result(IMAGES.name, self._cycle, profile, arrays=arrays),
            *results,
            self._counts(),
            *self._confirmations(),
        ]

    def _counts(self) -> Result:
        top_m = next(iter(self._references.values()))["places_m"].mean(axis=0)

        def down_the_slope(name: str) -> tuple[float, float]:
            return -round(self._references[name]["elevation_m"], 3), math.dist(
                self._references[name]["places_m"].mean(axis=0), top_m
            )

        order = sorted(self._references, key=down_the_slope)
        place_of = {name: _PLACES[int(3 * (rank + 0.5) / len(order))] for rank, name in enumerate(order)}
        detections, rows = self._network.detections(), []
        for place, (upper_m, lower_m) in product(
            _PLACES, pairwise([0, *sorted(set(self.settings.horizons_m)), math.inf])
        ):
            paths = [
                row["path"]
                for row in detections
                if place_of[row["profile"]] == place and upper_m <= row["depth_m"] < lower_m
            ]
            own = [self._flags.get(name, ["poor_match"]) for name in order if place_of[name] == place]
            matched = sum("poor_match" not in flags for flags in own)
            whole = bool(own) and not any(_PARTIAL.intersection(flags) for flags in own)
            band_m = upper_m, lower_m if lower_m < math.inf else math.nan
            rows.append((place, *band_m, len(paths), len(set(paths)), matched, "" if whole else "incomplete"))
        return self._result(COUNTS, rows)

    def _confirmations(self) -> list[Result]:
        detections, rows = self._network.detections(), []
        for sensor, probe in self._probes.items():
            if probe["jump"]:
                place_m = probe["place_m"]
                near = [
                    (math.dist(place_m, (row["x_m"], row["y_m"], row["depth_m"])), row["path"])
                    for row in detections
                    if place_m
                ]
                distance_m, path = min(near, default=(math.nan, ""))
                seen = distance_m <= self.settings.probe_radius_m
                flags = flag_words(1, no_place=not place_m, unseen=bool(place_m) and not seen)[0]
                rows.append((sensor, probe["jump"], probe["time_s"], distance_m, path if seen else "", flags))
        return [self._result(PROBES, rows)] if rows and self._network.cycle >= 0 else []

    def _result(self, table: Table, rows: list[Any]) -> Result:
        columns = zip(table.columns, zip(*rows, strict=True), strict=True)
        return Result(table.name, self._network.cycle, "", {name: list(values) for name, values in columns})
