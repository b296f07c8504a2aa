from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from geophysics.velocity.borehole import resample
from interpretation.figures.plotting import (
    COLOURS,
    THETA_CHANGE_LABEL,
    THETA_LABEL,
    colour_map,
    new_figure,
    radargram,
    spread,
)
from interpretation.method import ResultReader
from interpretation.methods.borehole.settings import BALANCE, PROFILES, BoreholeSettings
from survey_model.base import Floats
from survey_model.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNITS_S = {"days": 86400, "h": 3600, "min": 60}
_TERMS = {
    "rain_mm": "Rain",
    "storage_change_mm": "Storage change",
    "evapotranspiration_mm": "Evapotranspiration",
    "recharge_mm": "Drained below the profile",
    "least_recharge_mm": "Most stored below the roots",
}
"""`recharge_mm` has left the profile, and `least_recharge_mm` is still in it, so neither is labelled as recharge."""
_ASSUMED = {"evapotranspiration_mm": ", if nothing drains", "recharge_mm": ", assumed 0"}


def draw(reader: ResultReader, settings: BoreholeSettings) -> Iterator[tuple[str, "Figure"]]:
    for profile in dict.fromkeys(result.profile for result in reader.results(BALANCE.name)):
        surveys = list(reader.results(PROFILES.name, profile=profile))
        rows = list(reader.results(BALANCE.name, profile=profile))
        time_s = np.array([_column(row, "time_s")[0] for row in rows])
        unit = next((unit for unit, length_s in _UNITS_S.items() if np.ptp(time_s) > 2 * length_s), "min")
        times, since = (time_s - time_s[0]) / _UNITS_S[unit], f"Time since the start ({unit})"
        figure, axes = new_figure(2, 2, profile, (11, 9))
        _picks(axes[0, 0], reader, surveys[-1], settings)
        for i in spread(len(surveys), 7):
            axes[0, 1].plot(
                _column(surveys[i], "theta"), _column(surveys[i], "depth_m"), label=f"{times[i]:.3g} {unit}"
            )
        axes[0, 1].set(xlabel=THETA_LABEL, ylabel="Depth (m)", title="Water content")
        axes[0, 1].legend()

        depth_m = _column(surveys[0], "depth_m")
        gain = np.array([resample(depth_m, _column(s, "depth_m"), _column(s, "theta_change")) for s in surveys])
        limit = max(0.02, float(np.percentile(np.nan_to_num(np.abs(gain)), 99)))
        colour_map(axes[1, 0], gain, times, depth_m, THETA_CHANGE_LABEL, "RdBu", vmin=-limit, vmax=limit)
        axes[1, 0].set(xlabel=since, ylabel="Depth (m)", title="Change since the baseline", facecolor="0.8")
        for panel in (axes[0, 1], axes[1, 0]):
            panel.invert_yaxis()

        top_m, bottom_m = (_column(rows[-1], name)[0] for name in ("top_m", "bottom_m"))
        assumed = any("no_drainage_assumed" in row.columns["flags"][0] for row in rows)
        for (name, label), colour in zip(_TERMS.items(), COLOURS, strict=False):
            if np.isfinite(values := [_column(row, name)[0] for row in rows]).any():
                caveat = _ASSUMED.get(name, "") * assumed
                axes[1, 1].plot(times, values, "o:" if caveat else "o-", color=colour, ms=3, label=label + caveat)
        axes[1, 1].set(
            xlabel=since,
            ylabel="Water since the baseline (mm)",
            title=f"Water balance of {top_m:.1f} to {bottom_m:.1f} m",
        )
        low_mm, high_mm = axes[1, 1].get_ylim()
        axes[1, 1].set_ylim(low_mm, high_mm + 0.4 * (high_mm - low_mm))
        axes[1, 1].legend(loc="upper left", fontsize="small")
        yield f"borehole_{profile}", figure


def _picks(axes: "Axes", reader: ResultReader, result: Result, settings: BoreholeSettings) -> None:
    depth_m, pick_ns = _column(result, "depth_m"), _column(result, "pick_ns")
    if section := reader.section(result.cycle, result.profile):
        antennas = (section.rx_m, section.tx_m) if section.kind == "zop" else (section.rx_m,)
        away_m = sum(np.abs(settings.surface_z_m - antenna[:, 2] - depth_m[:, None]) for antenna in antennas)
        traces = section.samples[np.argmin(away_m, axis=1)]
        traces = traces - np.median(traces, axis=1, keepdims=True)
        traces /= np.maximum(np.abs(traces).max(axis=1, keepdims=True), 1e-30)
        radargram(axes, traces.T, np.arange(traces.shape[1]) * section.dt_ns, depth_m)
    axes.plot(pick_ns, depth_m, ".", color="C1", markersize=4)
    axes.set(xlabel="Time (ns)", ylabel="Depth (m)", title=f"Picks in cycle {result.cycle}")
    axes.yaxis.set_inverted(True)


def _column(result: Result, name: str) -> Floats:
    return np.array(result.columns[name], float)
