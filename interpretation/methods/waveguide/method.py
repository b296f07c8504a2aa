"""A wet layer's thickness and permittivities, from the dispersion of the waves that it guides (Strobach 2013)."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from geophysics.signal.filters import dewow, dominant_period, envelope, remove_background
from geophysics.signal.trace_quality import Fault
from geophysics.velocity import dispersion
from geophysics.velocity.dispersion import DispersionCurve, SearchBounds, Waveguide
from interpretation.flags import flag_words
from interpretation.method import Method, ResultReader
from interpretation.methods.waveguide.figures import draw
from interpretation.methods.waveguide.settings import ALTERNATIVES, CURVE, GUIDE, IMAGE, LAYER, WaveguideSettings
from interpretation.trace_faults import faults_of
from survey_model.base import C_M_NS, Array, Floats
from survey_model.errors import InputError
from survey_model.results import Result
from survey_model.section import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MIN_TRACES = 12
_FORMING_THICKNESSES = 5
_MIN_DISPERSION = 0.06


class WaveguideMethod(Method[WaveguideSettings]):
    Settings = WaveguideSettings
    tables = (LAYER, CURVE, ALTERNATIVES, IMAGE)
    shortens_traces = True

    def feed(self, section: Section) -> list[Result]:
        if (
            section.kind == "cop"
            and self.settings.apex_m is None
            and not {"cmp", "warr"} & {*self.layout.profiles.values()}
        ):
            raise InputError("a common-offset line needs --apex, the position of a dispersive diffraction")
        if section.kind not in ("cmp", "warr") and (section.kind != "cop" or self.settings.apex_m is None):
            return []
        key = section.cycle, section.profile
        samples, path_m, period_ns = self._select_traces(section)
        low_mhz = self.settings.low_mhz or 120 / period_ns
        high_mhz = min(self.settings.high_mhz or 2400 / period_ns, 450 / section.dt_ns)
        if low_mhz >= high_mhz:
            raise InputError(f"there is no signal between {low_mhz:.0f} and {high_mhz:.0f} MHz")
        frequency_mhz = np.linspace(low_mhz, high_mhz, 130)
        slowest = math.sqrt(self.settings.most_permittivity) / C_M_NS
        count = int(np.clip(5 * slowest * high_mhz / 1000 * np.ptp(path_m), 200, 1500))
        slowness = np.linspace(0.8 / C_M_NS, slowest, count)

        def measure(use: Array) -> tuple[Floats, DispersionCurve, list[Waveguide], dict[str, Any]]:
            image = dispersion.dispersion_image(samples[use], section.dt_ns, path_m[use], frequency_mhz, slowness)
            return image, *self._fit(dispersion.find_ridges(image, frequency_mhz, slowness, path_m[use]))

        image, curve, guides, conditions = measure(path_m >= 0)
        if guides and self.settings.nearest_m is None:
            # Modes form only after a few bounces, so a thick layer is measured again without the near traces.
            far = path_m >= min(_FORMING_THICKNESSES * guides[0].thickness_m, 0.4 * path_m[-1])
            if _MIN_TRACES <= far.sum() < 0.9 * len(far) and (again := measure(far))[2]:
                image, curve, guides, conditions = again

        row = dict.fromkeys(LAYER.columns, math.nan) | {"time_s": float(section.time_s.min())}
        if guides:
            row |= self._describe(curve, guides)
            conditions |= {
                "ambiguous": row["thickness_high_m"] > 1.5 * row["thickness_low_m"],
                "poor_fit": row["misfit_m_ns"] > 0.015 * np.mean(curve.velocity_m_ns),
                "below_range": row["lower_theta"] == 0,
                "at_bound": self._bounds.touches(guides[0]),
            }
            if conditions["ambiguous"] and (
                conditions["poor_fit"] or conditions["at_bound"]
            ):  # no guide explains these picks
                row |= dict.fromkeys(row.keys() - {"time_s", "misfit_m_ns"}, math.nan)
        layer: dict[str, Any] = {name: [value] for name, value in row.items()} | {"flags": flag_words(1, **conditions)}
        model = guides[0].phase_velocity(curve.frequency_mhz, curve.mode) if guides else np.nan * curve.frequency_mhz
        others: dict[str, Any] = {name: [getattr(guide, name) for guide in guides] for name in GUIDE}
        picture: dict[str, Any] = {
            "coherence": image.astype(np.float32),
            "frequency_mhz": frequency_mhz,
            "slowness_ns_m": slowness,
        }
        return [
            Result(LAYER.name, *key, layer),
            Result(CURVE.name, *key, vars(curve) | {"model_velocity_m_ns": model}),
            Result(ALTERNATIVES.name, *key, others | {"misfit_m_ns": [curve.misfit_m_ns(guide) for guide in guides]}),
            Result(IMAGE.name, *key, arrays=picture),
        ]

    def state(self) -> dict[str, Any]:
        """Each gather is analysed independently, so there is no state."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        pass

    def figures(self, reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
        return draw(reader)

    @property
    def _bounds(self) -> SearchBounds:
        settings = self.settings
        return SearchBounds(
            settings.most_permittivity, settings.least_permittivity, most_thickness_m=settings.most_thickness_m
        )

    def _select_traces(self, section: Section) -> tuple[Floats, Floats, float]:
        """Return the muted traces in order of path length, those lengths, and the pulse's period."""
        live = faults_of(section) & Fault.DEAD == 0
        samples, path_m = section.samples[live], section.offset_m[live]
        use = np.ones(len(samples), bool)
        if section.kind == "cop" and len(samples):
            samples = remove_background(samples, median=True)
            away_m = section.position_m[live] - self.settings.apex_m
            after = self.settings.limb == "after" or (self.settings.limb == "longer" and away_m.max() > -away_m.min())
            path_m = 2 * away_m * (1 if after else -1)
            use = (path_m > 0) & (path_m <= 2 * (self.settings.limb_length_m or math.inf))
        # Close to the source the modes haven't yet formed.
        use &= path_m >= (
            0.1 * path_m[use].max(initial=0) if self.settings.nearest_m is None else self.settings.nearest_m
        )
        order = np.flatnonzero(use)[np.argsort(path_m[use])]
        samples, path_m = samples[order], path_m[order]
        period_ns = dominant_period(samples, section.dt_ns) if len(np.unique(path_m)) >= _MIN_TRACES else math.nan
        if math.isnan(period_ns):
            raise InputError(f"dispersion needs at least {_MIN_TRACES} traces with a signal, at different distances")
        samples = dewow(samples, section.dt_ns, 6 * period_ns)
        return samples * _mute(samples, section.dt_ns, period_ns), path_m, period_ns

    def _fit(self, ridges: list[DispersionCurve]) -> tuple[DispersionCurve, list[Waveguide], dict[str, Any]]:
        if not ridges:
            return DispersionCurve(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, int)), [], {"no_curve": True}
        curve = ridges[0]
        quarter = max(2, len(curve.mode) // 4)
        fall = 1 - np.median(curve.velocity_m_ns[-quarter:]) / np.median(curve.velocity_m_ns[:quarter])
        if fall < _MIN_DISPERSION / 2:
            return curve, [], {"not_dispersive": True}
        curve, best = dispersion.identify_modes(ridges, self._bounds)
        conditions = {"weak_dispersion": fall < _MIN_DISPERSION, "no_fundamental": curve.mode.min() > 0}
        return curve, [best, *dispersion.alternatives(curve, best, self._bounds)], conditions

    def _describe(self, curve: DispersionCurve, guides: list[Waveguide]) -> dict[str, float]:
        best, relation = guides[0], self.settings.relation
        return vars(best) | {
            "layer_theta": max(float(relation.theta_from_permittivity(best.layer_permittivity)), 0),
            "lower_theta": max(float(relation.theta_from_permittivity(best.lower_permittivity)), 0),
            "thickness_low_m": min(guide.thickness_m for guide in guides),
            "thickness_high_m": max(guide.thickness_m for guide in guides),
            "cutoff_mhz": best.cutoff_mhz(0),
            "next_cutoff_mhz": best.cutoff_mhz(1),
            "misfit_m_ns": curve.misfit_m_ns(best),
        }


def _mute(samples: Floats, dt_ns: float, period_ns: float) -> Floats:
    """Return a mute that keeps each trace's train of waves and two periods either side, with cosine tapers."""
    strength = envelope(samples)
    strong = strength >= 0.15 * strength.max(axis=1, keepdims=True)
    index = np.arange(samples.shape[1])
    first, last = strong.argmax(axis=1), index[-1] - strong[:, ::-1].argmax(axis=1)
    outside = np.maximum(first[:, None] - index, index - last[:, None]) * dt_ns / period_ns
    ends = np.minimum(index, index[-1] - index) * dt_ns / period_ns
    return np.sin(np.pi / 2 * np.clip(np.minimum(2 - outside / 2, ends), 0, 1)) ** 2
