"""Topsoil water content from the ground wave along common-offset traverses (Grote 2003)."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from geophysics.signal.filters import dominant_period
from geophysics.signal.trace_quality import Fault
from interpretation.method import Method, ResultReader
from interpretation.methods.groundwave.field import Columns, summarise
from interpretation.methods.groundwave.figures import draw
from interpretation.methods.groundwave.settings import (
    CALIBRATION,
    FIELD,
    MAPS,
    SAMPLES,
    TRAVERSES,
    GroundWaveSettings,
    Sample,
)
from interpretation.methods.groundwave.traverse import CalibrationGather, interpret
from interpretation.trace_faults import faults_of
from survey_model.results import Result
from survey_model.section import Layout, Observation, Reading, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAME_ANTENNAS = 1.45


class GroundWaveMethod(Method[GroundWaveSettings]):
    """A traverse is reported at once, and again if a gather of its antennas follows in the same cycle."""

    Settings = GroundWaveSettings
    tables = (TRAVERSES, CALIBRATION, FIELD, SAMPLES, MAPS)
    shortens_traces = True

    def __init__(self, settings: GroundWaveSettings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self._cycle = -1
        self._seen: list[str] = []
        self._frequencies_mhz: list[float] = []
        self._gathers: dict[str, CalibrationGather] = {}
        self._waiting: dict[str, dict[str, Any]] = {}
        self._traverses: dict[str, Columns] = {}
        self._probes: dict[str, dict[str, Any]] = {}

    def feed(self, section: Section) -> list[Result]:
        results = []
        if section.cycle != self._cycle:
            results = self.finish()
            self._cycle, self._seen, self._waiting, self._traverses = section.cycle, [], {}, {}
        self._seen = sorted({*self._seen, section.profile})
        to_come = {kind for name, kind in self.layout.profiles.items() if name not in self._seen}
        gather_may_come = bool(to_come & {"cmp", "warr"}) or not self.layout.profiles
        lines = []
        if section.kind in ("cmp", "warr"):
            mhz = self._frequency_mhz(section)
            dead = faults_of(section) & Fault.DEAD > 0
            self._gathers[section.profile] = CalibrationGather(
                samples=np.where(dead[:, None], 0, section.samples),
                dt_ns=section.dt_ns,
                offset_m=section.offset_m,
                place_m=section.midpoint_m[0],
                antenna_mhz=mhz,
            )
            lines = [
                line
                for line in (Section(**kept) for kept in self._waiting.values())
                if self._frequency_mhz(line) == mhz
            ]
        elif section.kind == "cop":
            lines = [section]
        for line in lines:
            results.append(self._interpret(line))
            self._waiting[line.profile] = vars(line)
        if not gather_may_come:
            self._waiting = {}
        whole = bool(self.layout.profiles) and not to_come
        return results + self._report(list(self._traverses) if whole else [line.profile for line in lines])

    def observe(self, observation: Observation) -> list[Result]:
        if isinstance(observation, Reading) and observation.quantity == "theta":
            place = {"x_m": observation.x_m, "y_m": observation.y_m}
            shallow = observation.depth_m is not None and observation.depth_m <= self.settings.probe_depth_m
            valid = observation.value is not None and 0 <= observation.value <= 1 and not observation.flags
            if shallow and valid and None not in place.values():
                self._probes[observation.sensor] = {
                    "name": observation.sensor[:200],
                    "theta": observation.value,
                    **place,
                }
        return []

    def finish(self) -> list[Result]:
        """Report a cycle that is incomplete, with the amplitude's relation fitted to the traverses that it has."""
        whole = self.layout.profiles and set(self.layout.profiles) <= set(self._seen)
        return [] if whole else self._report(list(self._traverses))

    def state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name.startswith("_")}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def figures(self, reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
        return draw(reader)

    def _frequency_mhz(self, section: Section) -> float:
        """Return the nominal frequency. Without one, sections whose pulses are alike are given the same."""
        if section.antenna_mhz:
            return float(section.antenna_mhz)
        mhz = float(
            np.nan_to_num(
                1000 / dominant_period(section.samples[:3] if section.kind != "cop" else section.samples, section.dt_ns)
            )
        )
        for known in self._frequencies_mhz:
            if known / _SAME_ANTENNAS <= mhz <= known * _SAME_ANTENNAS:
                return known
        self._frequencies_mhz.append(float(f"{mhz:.2g}"))
        return self._frequencies_mhz[-1]

    def _interpret(self, line: Section) -> Result:
        mhz = self._frequency_mhz(line)
        gathers = {name: gather for name, gather in self._gathers.items() if gather["antenna_mhz"] == mhz}
        columns, calibration = interpret(line, gathers, self.settings)
        self._traverses[line.profile] = columns | {"antenna_mhz": np.full(len(line.samples), mhz)}
        return Result(
            CALIBRATION.name, line.cycle, line.profile, {name: [value] for name, value in calibration.items()}
        )

    def _report(self, profiles: list[str]) -> list[Result]:
        if not profiles:
            return []
        samples = [sample for sample in self.settings.samples if sample.cycle in (None, self._cycle)]
        samples += [Sample(**probe) for probe in self._probes.values()]
        results, relations = summarise(self._cycle, list(self._traverses.values()), samples, self.settings)
        for profile in profiles:
            columns = self._traverses[profile]
            intercept, slope = relations[float(columns["antenna_mhz"][0])]
            theta = np.maximum(intercept + slope * np.log(np.maximum(columns["amplitude"], 1e-30)), 0)
            results.append(Result(TRAVERSES.name, self._cycle, profile, columns | {"theta_amplitude": theta}))
        return results
