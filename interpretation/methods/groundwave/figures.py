from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from interpretation.figures.plotting import THETA_LABEL, colour_map, literal, new_figure, radargram, spread
from interpretation.method import ResultReader
from interpretation.methods.groundwave.settings import CALIBRATION, MAPS, SAMPLES, TRAVERSES
from survey_model.base import C_M_NS
from survey_model.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TRAVERSES, _MOST_DATES = 12, 6


def draw(reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
    keys = [(result.profile, result.cycle) for result in reader.results(CALIBRATION.name)]
    latest = list(dict(keys).items())
    for i in spread(len(latest), _MOST_TRAVERSES):
        profile, cycle = latest[i]
        yield f"groundwave_{profile}", _traverse(reader, next(reader.results(TRAVERSES.name, cycle, profile)))
    cycles = sorted({cycle for _, cycle in keys})
    maps = [found for i in spread(len(cycles), _MOST_DATES) for found in reader.results(MAPS.name, cycles[i])]
    if maps:
        yield "groundwave_maps", _maps(maps)
    if rows := [row for result in reader.results(SAMPLES.name) for row in result.rows() if row["traces"]]:
        figure, axes = new_figure(title="Radar against samples", size=(5.5, 5.5))
        for mhz in sorted({row["antenna_mhz"] for row in rows}):
            sample, radar = np.array([(r["theta_sample"], r["theta_radar"]) for r in rows if r["antenna_mhz"] == mhz]).T
            axes[0, 0].plot(
                sample, radar, "o", label=f"{mhz:g} MHz, RMSE {np.sqrt(np.mean((radar - sample) ** 2)):.3f}"
            )
        axes[0, 0].axline((rows[0]["theta_sample"],) * 2, slope=1, color="grey", linewidth=0.8)
        axes[0, 0].set(xlabel="Sample's water content (m³/m³)", ylabel="Radar's water content (m³/m³)")
        axes[0, 0].legend()
        yield "groundwave_samples", figure


def _traverse(reader: ResultReader, result: Result) -> "Figure":
    column = {name: np.array(values, float) for name, values in result.columns.items() if name != "flags"}
    position_m, theta, error = column["position_m"], column["theta"], column["theta_error"]
    figure, axes = new_figure(
        3, 1, f"{result.profile}, cycle {result.cycle}", (10, 8.5), sharex=True, height_ratios=(3, 3, 2)
    )
    waves, water, depth = axes[:, 0]
    section = reader.section(result.cycle, result.profile)
    if section and np.isfinite(theta).any():
        ground_ns = column["air_wave_ns"] + column["travel_time_ns"] - section.offset_m / C_M_NS
        samples = section.samples[:, : round(1.7 * np.nanmax(ground_ns) / section.dt_ns)]
        radargram(waves, samples - np.median(samples), position_m, np.arange(samples.shape[1]) * section.dt_ns, "")
        waves.plot(position_m, column["air_wave_ns"], label="Air wave")
        waves.plot(position_m, ground_ns, label="Ground wave")
        waves.legend(loc="lower right")
    water.fill_between(position_m, theta - error, theta + error, alpha=0.25, label="± one standard error")
    water.plot(position_m, theta, color="C0", label="From travel time")
    water.plot(position_m, column["theta_amplitude"], ":", color="C1", label="From amplitude")
    flagged = np.array([bool(words) for words in result.columns["flags"]])
    if flagged.any():
        water.plot(position_m[flagged], theta[flagged], "kx", markersize=4, label="Flagged")
    water.set(ylabel=THETA_LABEL)
    water.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    depth.plot(position_m, column["influence_depth_m"])
    depth.set(xlabel="Position (m)", ylabel="Depth of influence (m)")
    depth.set_ylim(1.3 * np.nan_to_num(column["influence_depth_m"], nan=0.05).max(), 0)
    return figure


def _maps(maps: list[Result]) -> "Figure":
    cycles, bands = sorted({each.cycle for each in maps}), sorted({each.profile for each in maps})
    figure, axes = new_figure(len(cycles), len(bands), size=(2 + 4.5 * len(bands), 0.8 + 2.4 * len(cycles)))
    low, high = np.nanpercentile(np.concatenate([each.arrays["theta"].ravel() for each in maps]), (1, 99))
    for each in maps:
        panel, grid = axes[cycles.index(each.cycle), bands.index(each.profile)], each.arrays
        mesh = colour_map(panel, grid["theta"], grid["x_m"], grid["y_m"], None, "viridis_r", vmin=low, vmax=high)
        panel.set(title=f"{literal(each.profile)}, cycle {each.cycle}", xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(mesh, ax=axes.ravel().tolist(), label=THETA_LABEL)
    return figure
