from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from geophysics.velocity.dispersion import Waveguide
from interpretation.figures.plotting import colour_map, new_figure
from interpretation.method import ResultReader
from interpretation.methods.waveguide.settings import ALTERNATIVES, CURVE, GUIDE, IMAGE, LAYER

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
    for profile in dict.fromkeys(result.profile for result in reader.results(LAYER.name)):
        yield f"waveguide_{profile}", _draw(reader, profile)


def _draw(reader: ResultReader, profile: str) -> "Figure":
    layers = list(reader.results(LAYER.name, profile=profile))
    cycle = layers[-1].cycle
    image, curve, others = (next(reader.results(table.name, cycle, profile)) for table in (IMAGE, CURVE, ALTERNATIVES))
    figure, axes = new_figure(1, 3, f"{profile}, cycle {cycle}", (14, 4.5))
    picture, choices, history = axes[0]
    frequency_mhz, slowness = image.arrays["frequency_mhz"], image.arrays["slowness_ns_m"]
    colour_map(picture, image.arrays["coherence"], frequency_mhz, slowness, "Coherence", vmin=0, vmax=1)
    picked = 1 / np.array(curve.columns["velocity_m_ns"], float)
    picture.plot(curve.columns["frequency_mhz"], picked, ".", color="C1", markersize=4, label="Picks")
    for row in list(others.rows())[:1]:
        best = Waveguide(**{name: row[name] for name in GUIDE})
        for mode in range(4):
            label = None if mode else "Modes of the best fit"
            picture.plot(frequency_mhz, 1 / best.phase_velocity(frequency_mhz, mode), "k", linewidth=0.8, label=label)
    picture.set(title="Dispersion image", xlabel="Frequency (MHz)", ylabel="Slowness (ns/m)")
    picture.legend(loc="upper left")
    for name, label in (("layer_permittivity", "Wet layer"), ("lower_permittivity", "Soil below")):
        choices.plot(others.columns["thickness_m"], others.columns[name], "o", label=label)
    choices.set(xlabel="Thickness (m)", ylabel="Relative permittivity", title="Models that fit about equally well")
    choices.legend()
    best_m, low_m, high_m = (
        np.array([layer.columns[name][0] for layer in layers], float)
        for name in ("thickness_m", "thickness_low_m", "thickness_high_m")
    )
    history.errorbar([layer.cycle for layer in layers], best_m, (best_m - low_m, high_m - best_m), fmt="o-")
    history.set(title="Wet layer, with the range that fits", xlabel="Cycle", ylabel="Thickness (m)")
    history.locator_params(axis="x", integer=True, min_n_ticks=1)
    return figure
