import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from geophysics.petrophysics import permittivity
from geophysics.velocity import borehole
from interpretation.flags import flag_words
from interpretation.method import Method, ResultReader
from interpretation.methods.borehole.balance import WellSurvey, balance, change
from interpretation.methods.borehole.figures import draw
from interpretation.methods.borehole.picks import TIMING_PERIODS, AirShot, WellPicks, in_wells, pick_air, pick_well
from interpretation.methods.borehole.settings import AIR, BALANCE, PROFILES, BoreholeSettings
from interpretation.water import rain
from survey_model.base import C_M_NS, Floats
from survey_model.results import Result
from survey_model.section import Layout, Observation, Reading, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VRP_TRUSTED_M = 2.0
_MOST_SLOPE_ERROR = 0.15


class BoreholeMethod(Method[BoreholeSettings]):
    """An air shot or a VRP may follow the ZOP that needs it, so each section reworks its cycle's profiles."""

    Settings = BoreholeSettings
    tables = (PROFILES, BALANCE, AIR)
    shortens_traces = True

    def __init__(self, settings: BoreholeSettings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self._cycle = -1
        self._gauge: str | None = None
        self._rain_mm = math.nan
        self._gauge_times_s: list[float] = []
        self._shots: dict[str, AirShot] = {}
        self._picks: dict[str, WellPicks] = {}
        self._current: dict[str, WellSurvey] = {}
        self._previous: dict[str, WellSurvey] = {}
        self._baselines: dict[str, WellSurvey] = {}

    def feed(self, section: Section) -> list[Result]:
        if section.cycle != self._cycle:
            self._begin(section.cycle)
        results = []
        is_survey = in_wells(section, self.settings)
        if is_survey:
            rain_mm = self._rain_by(float(section.time_s.min()))
            self._picks[section.profile] = pick_well(section, self.settings, self.layout.corrections, rain_mm)
        elif self.settings.air_profile in (None, section.profile):
            shot, result = pick_air(section, self.settings)
            if shot:
                self._shots[section.profile] = shot
            results.append(result)
        for profile in [section.profile] if is_survey and section.kind == "zop" else self._picks:
            results += self._interpret(profile)
        return results

    def observe(self, observation: Observation) -> list[Result]:
        if isinstance(observation, Reading) and observation.quantity == "rain_mm" and observation.value is not None:
            self._gauge = self._gauge or observation.sensor  # a second gauge catches the same rain
            if observation.sensor == self._gauge:
                self._rain_mm = float(np.nansum([self._rain_mm, max(observation.value, 0)]))
                self._gauge_times_s = [*self._gauge_times_s, observation.time_s][-rain.RECENT_READINGS :]
        return []

    def state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name.startswith("_")}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def figures(self, reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
        return draw(reader, self.settings)

    def _begin(self, cycle: int) -> None:
        for profile, survey in self._current.items():
            if np.isfinite(survey["theta"]).any():
                self._previous[profile] = survey
                if self._cycle >= self.settings.baseline_cycle:
                    self._baselines.setdefault(profile, survey)
        self._cycle, self._picks, self._current = cycle, {}, {}

    def _rain_by(self, time_s: float) -> float:
        if not self.settings.rain:
            return self._rain_mm
        return sum(amount_mm for when_s, amount_mm in self.settings.rain if when_s <= time_s)

    def _rain_is_missing(self, baseline_s: float, time_s: float) -> bool:
        """Tell whether the table of rain starts late or ends early, or the gauge has fallen silent."""
        if times_s := [when_s for when_s, _ in self.settings.rain]:
            return not (rain.covers(times_s, baseline_s) and rain.covers(times_s, time_s))
        heard_s = self._gauge_times_s
        return bool(heard_s) and time_s > heard_s[-1] and not rain.covers(heard_s, time_s)

    def _time_zero(self, picks: WellPicks) -> tuple[float, dict[str, bool]]:
        """Return it from the latest air shots, and what is wrong. Other antennas have other cables, and their own."""
        if self.settings.time_zero_ns is not None:
            return self.settings.time_zero_ns, {}
        mhz = None if self.settings.air_profile else picks["antenna_mhz"]
        shots = [shot for shot in self._shots.values() if not mhz or (shot["antenna_mhz"] or mhz) == mhz]
        if not shots:
            return math.nan, {"no_time_zero": True}
        latest = max(shot["cycle"] for shot in shots)
        shots = [shot for shot in shots if shot["cycle"] == latest]
        zeros_ns = [shot["zero_ns"] for shot in shots]
        differ = max(zeros_ns) - min(zeros_ns) > 0.1 * picks["period_ns"]
        return float(np.mean(zeros_ns)), {
            "old_time_zero": latest != self._cycle,
            "air_shots_differ": differ,
            "air_shot_clipped": any(shot["clipped"] for shot in shots),
        }

    def _slope_slowness(self, picks: WellPicks) -> tuple[Floats, Floats]:
        return borehole.slope_slowness(
            picks["depth_m"], picks["range_m"], picks["pick_ns"], self.settings.slope_window_m
        )

    def _shift(self, picks: WellPicks, time_ns: Floats, baseline: WellSurvey | None) -> tuple[float, dict[str, bool]]:
        """Return a ZOP's shift by the stable zone or the tie, NaN if neither gives one, and what is wrong."""
        depth_m, settings = picks["depth_m"], self.settings
        if baseline and settings.stable_zone_m:
            wanted_ns = borehole.resample(depth_m, baseline["depth_m"], baseline["travel_time_ns"])
            shift_ns = borehole.matching_shift_ns(depth_m, time_ns, wanted_ns, *settings.stable_zone_m)
            return shift_ns, {"unmatched": math.isnan(shift_ns)}
        if baseline or not settings.tie_zone_m:
            return math.nan, {}
        shift_ns = math.nan
        if vertical := [other for other in self._picks.values() if other["kind"] == "vrp"]:
            nearest = min(vertical, key=lambda other: math.dist(other["well_m"], picks["well_m"]))
            slowness, _ = self._slope_slowness(nearest)
            wanted_ns = picks["range_m"] * borehole.resample(depth_m, nearest["depth_m"], slowness)
            shift_ns = borehole.matching_shift_ns(depth_m, time_ns, wanted_ns, *settings.tie_zone_m)
        return shift_ns, {"untied": math.isnan(shift_ns)}

    def _interpret(self, profile: str) -> list[Result]:
        picks, settings = self._picks[profile], self.settings
        baseline, previous = self._baselines.get(profile), self._previous.get(profile)
        depth_m, range_m, level = picks["depth_m"], picks["range_m"], picks["kind"] == "zop"
        zero_ns, shift_ns, tie_ns, doubts = math.nan, math.nan, math.nan, dict[str, bool]()
        refracted = np.zeros(len(depth_m), bool)
        slope_error: Floats = np.zeros(len(depth_m))
        if level:
            zero_ns, zero_doubts = self._time_zero(picks)
            time_ns = picks["pick_ns"] - np.nan_to_num(zero_ns)
            shift_ns, doubts = self._shift(picks, time_ns, baseline)
            # A shift that was found without a time zero includes it, and so is of no use to a later survey.
            tie_ns = baseline["tie_ns"] if baseline else shift_ns if math.isfinite(zero_ns) else math.nan
            if math.isnan(shift_ns):
                shift_ns = float(np.nan_to_num(tie_ns)) if math.isfinite(zero_ns) else math.nan
                doubts |= zero_doubts | {"untied": settings.tie_zone_m is not None and math.isnan(tie_ns)}
            time_ns = time_ns + shift_ns
            slowness = time_ns / range_m
            if settings.refraction:
                slowness, refracted = borehole.correct_refractions(depth_m, time_ns, range_m)
        else:
            time_ns, (slowness, slope_error) = np.full(len(depth_m), np.nan), self._slope_slowness(picks)
        doubts["undersampled"] = picks["undersampled"]

        impossible = (slowness < 1 / C_M_NS) | (slowness > 1 / borehole.SLOWEST_M_NS)
        velocity = 1 / np.where(impossible, np.nan, slowness)
        theta = np.maximum(settings.relation.theta(velocity), 0)
        # The profile's usual scatter misses a stretch of weak signal, in which picks skip a lobe.
        share_error = np.maximum(self._share_error(picks, velocity, refracted), slope_error * velocity)
        shallow = depth_m < (settings.antenna_length_m / 2 if level else _VRP_TRUSTED_M)
        now = self._current[profile] = WellSurvey(
            time_s=picks["time_s"],
            rain_mm=picks["rain_mm"],
            depth_m=depth_m,
            travel_time_ns=time_ns,
            theta=np.where(shallow & ~refracted, np.nan, theta),
            tie_ns=tie_ns,
            drained=False,
            least_recharge_mm=math.nan,
        )
        if baseline is None and self._cycle >= settings.baseline_cycle:
            baseline = now
        columns = {
            "depth_m": depth_m.round(4) + 0.0,
            "time_s": np.full(len(depth_m), picks["time_s"]),
            "pick_ns": picks["pick_ns"],
            "travel_time_ns": time_ns,
            "straight_velocity_m_ns": range_m / np.where(time_ns > 0, time_ns, np.nan),
            "velocity_m_ns": velocity,
            "permittivity": permittivity(velocity),
            "theta": theta,
            "theta_error": -settings.relation.slope(velocity) * velocity * share_error,
            "theta_change": change(now["theta"], depth_m, baseline),
            "theta_step": change(now["theta"], depth_m, previous),
            "flags": flag_words(
                len(depth_m),
                **doubts,
                no_pick=np.isnan(picks["pick_ns"]),
                impossible=impossible,
                clipped=picks["clipped"],
                scattered=slope_error * velocity > _MOST_SLOPE_ERROR,
                refracted=refracted,
                near_surface=shallow,
                near_field=range_m < borehole.near_field_m(settings.antenna_length_m, velocity * picks["period_ns"])[0],
                below_range=settings.relation.below_range(velocity),
            ),
        }
        unknown_rain = (
            baseline is not None and baseline is not now and self._rain_is_missing(baseline["time_s"], now["time_s"])
        )
        row = balance(now, baseline, previous, settings, **doubts, rain_incomplete=unknown_rain) | {
            "time_zero_ns": zero_ns,
            "shift_ns": shift_ns,
        }
        return [
            Result(PROFILES.name, self._cycle, profile, columns),
            Result(BALANCE.name, self._cycle, profile, {name: [row[name]] for name in BALANCE.columns}),
        ]

    def _share_error(self, picks: WellPicks, velocity_m_ns: Floats, refracted: Floats) -> Floats:
        """Return σ_v/v: √((σ_t/t)² + (σ_x/x)²) for a level ray, and a slope's error elsewhere."""
        known_ns = picks["pick_ns"][np.isfinite(picks["pick_ns"])]
        scatter_ns = 1.483 * np.median(np.abs(np.diff(known_ns, 2))) / math.sqrt(6) if len(known_ns) > 2 else math.nan
        step_m = np.median(np.diff(picks["depth_m"])) if len(known_ns) > 2 else math.nan
        window_m = max(self.settings.slope_window_m, 2 * step_m)
        of_slope = scatter_ns * velocity_m_ns * math.sqrt(12 * step_m / window_m**3)
        if picks["kind"] == "vrp":
            return of_slope
        timing_ns = math.hypot(scatter_ns, TIMING_PERIODS[self.settings.pick] * picks["period_ns"])
        of_ray = np.hypot(timing_ns * velocity_m_ns, self.settings.separation_error_m) / picks["range_m"]
        return np.where(refracted, np.hypot(of_ray, of_slope), of_ray)
