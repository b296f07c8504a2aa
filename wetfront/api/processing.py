"""Everyday processing of the datasets that `open_file` and `open_run` give.

Each function returns a new dataset, and adds its step to the recipe in that dataset's attributes. Repeats are processed
alike: a default that depends on the data is measured on the first cycle.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from interpretation.figures.saving import FigureOptions
from interpretation.processing.batch import Processed, process_profiles
from interpretation.processing.datasets import single_pass
from interpretation.processing.figures import draw
from interpretation.processing.pipeline import run_steps
from interpretation.processing.recipe import STEPS, Recipe
from interpretation.processing.results import save_result
from interpretation.processing.slices import Slices
from interpretation.processing.sources import chosen_profiles, open_profiles
from survey_model.errors import InputError, blaming

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


def set_time_zero(
    dataset: "Dataset", time_ns: float | None = None, *, each_trace: bool = False, offset_m: float | None = None
) -> "Dataset":
    """Count time from when the pulse left the transmitter, and drop the samples before that.

    Args:
        dataset: A profile or its repeats.
        time_ns: Time zero on the present time axis, in ns. By default each pass's median first break, minus the air
            wave's time between the antennas.
        each_trace: Also remove drift, by each trace's own first break.
        offset_m: The antennas' separation for this and all later steps, in m; by default the file's or the index's, or
            else 0. In a gather it is the nearest trace's.
    """
    return _step(dataset, "time-zero", time_ns=time_ns, each_trace=each_trace, offset_m=offset_m)


def dewow(dataset: "Dataset", window_ns: float | None = None) -> "Dataset":
    """Remove each trace's offset and slow drift, by subtracting a running mean with triangular weights.

    Args:
        dataset: A profile or its repeats.
        window_ns: The triangle's width at half height, in ns; by default 1.5 periods of the pulse.
    """
    return _step(dataset, "dewow", window_ns=window_ns)


def band_pass(dataset: "Dataset", low_mhz: float | None = None, high_mhz: float | None = None) -> "Dataset":
    """Keep the frequencies between two corners, by a fourth-order Butterworth filter with no phase shift.

    Args:
        dataset: A profile or its repeats.
        low_mhz: The low corner, in MHz; by default a third of the pulse's frequency. 0 turns it off.
        high_mhz: The high corner, in MHz; by default 2.5 times the pulse's frequency. 0 turns it off.
    """
    return _step(dataset, "band-pass", low_mhz=low_mhz, high_mhz=high_mhz)


def remove_background(
    dataset: "Dataset", window_traces: int | None = None, *, average: Literal["mean", "median"] = "mean"
) -> "Dataset":
    """Subtract the average trace. That removes the direct waves and ringing, and level reflectors too.

    Args:
        dataset: A profile or its repeats.
        window_traces: How many neighbouring traces are averaged; by default the whole line.
        average: Which average is taken.
    """
    return _step(dataset, "remove-background", window_traces=window_traces, average=average)


def gain(
    dataset: "Dataset",
    method: Literal["envelope", "power", "exponential", "agc"] = "envelope",
    *,
    max_db: float | None = None,
    power: float | None = None,
    db_per_ns: float | None = None,
    window_ns: float | None = None,
) -> "Dataset":
    """Amplify late echoes. Every method but `agc` uses one curve for all traces and repeats.

    Args:
        dataset: A profile or its repeats.
        method: `envelope` balances the first pass's mean envelope, `power` multiplies by a power of time,
            `exponential` by an exponential of it, and `agc` divides each trace by its running RMS.
        max_db: For `envelope`, the largest gain, in dB; 40 by default.
        power: For `power`, the exponent of time in ns; 1 by default.
        db_per_ns: For `exponential`, the rate, in dB/ns; 0.5 by default.
        window_ns: For `agc`, the window, in ns; by default 5 periods of the pulse.
    """
    return _step(dataset, "gain", method=method, max_db=max_db, power=power, db_per_ns=db_per_ns, window_ns=window_ns)


def space_traces(
    dataset: "Dataset",
    mark_spacing_m: float | None = None,
    *,
    mark_positions_m: Sequence[float] | None = None,
    length_m: float | None = None,
    marks: Sequence[int] | None = None,
    step_m: float | None = None,
) -> "Dataset":
    """Space the traces evenly, from marks made at known distances or from the line's length.

    A constant speed is assumed between two marks. Traces before the first mark and after the last are dropped.

    Args:
        dataset: A common-offset profile or its repeats.
        mark_spacing_m: The distance between marks, in m. The first mark is at 0.
        mark_positions_m: Instead, the position of each mark, in m.
        length_m: Instead, the distance from the first trace to the last, in m.
        marks: The marked traces, from 0; by default the file's own.
        step_m: The new spacing, in m; by default that which keeps the first pass's number of traces. Given alone, it
            resamples the present positions.
    """
    places = {"mark_spacing_m": mark_spacing_m, "mark_positions_m": mark_positions_m, "length_m": length_m}
    return _step(dataset, "spacing", **places, marks=marks, step_m=step_m)


def difference(
    dataset: "Dataset",
    baseline_cycle: int | None = None,
    *,
    method: Literal["baseline", "previous"] = "baseline",
    align: bool = False,
) -> "Dataset":
    """Subtract an earlier repeat from each cycle, at that repeat's positions.

    Args:
        dataset: Repeats of a profile, from `open_run` or `stack_repeats`.
        baseline_cycle: The cycle to subtract; by default the first.
        method: `previous` subtracts from each cycle the one before it, instead of one baseline.
        align: First remove wheel slip, by matching the passes' echoes along the line.
    """
    return _step(dataset, "difference", baseline_cycle=baseline_cycle, method=method, align=align)


def migrate(
    dataset: "Dataset",
    velocity_m_ns: float,
    method: Literal["stolt", "kirchhoff", "phase-shift"] = "stolt",
    *,
    layers: Sequence[tuple[float, float]] | None = None,
    aperture_m: float | None = None,
) -> "Dataset":
    """Collapse diffractions and move dipping reflectors to their true places. The vertical axis stays as it is.

    Args:
        dataset: A common-offset profile or its repeats, with time zero set and the wow removed.
        velocity_m_ns: The velocity of the ground or of its top layer, in m/ns.
        method: `stolt` is the fastest. `kirchhoff` can also follow `correct_topography`, and then sums from the true
            surface. `phase-shift` takes layers.
        layers: For `phase-shift`, each deeper layer's top in m and its velocity in m/ns.
        aperture_m: For `kirchhoff`, how far to each side traces are summed, in m; by default all are.
    """
    return _step(dataset, "migrate", velocity_m_ns=velocity_m_ns, method=method, layers=layers, aperture_m=aperture_m)


def to_depth(
    dataset: "Dataset", velocity_m_ns: float | None = None, *, layers: Sequence[tuple[float, float]] | None = None
) -> "Dataset":
    """Turn `time_ns` into `depth_m`, allowing for the antennas' separation.

    Args:
        dataset: A common-offset profile or its repeats, with time zero set.
        velocity_m_ns: The velocity of the ground or of its top layer, in m/ns; by default the migration's.
        layers: For each deeper layer, the depth of its top in m and its velocity in m/ns.
    """
    return _step(dataset, "to-depth", velocity_m_ns=velocity_m_ns, layers=layers)


def correct_topography(dataset: "Dataset", elevations: Sequence[tuple[float, float]] | None = None) -> "Dataset":
    """Shift each trace to the ground's elevation, which turns `depth_m` into `elevation_m`. Above the ground is NaN.

    Args:
        dataset: A profile or its repeats, after `to_depth`.
        elevations: Pairs of position and elevation, both in m. By default the elevations of the index, or else the
            file's coordinates, or else its satellite fixes.
    """
    return _step(dataset, "topography", elevations=elevations)


def time_slices(
    lines: Iterable["Dataset"],
    thickness_ns: float | None = None,
    *,
    thickness_m: float | None = None,
    quantity: Literal["envelope", "amplitude"] = "envelope",
    cell_m: float | None = None,
    max_distance_m: float | None = None,
    line_spacing_m: float | None = None,
) -> "Dataset":
    """Map a grid of lines in plan, as `amplitude(time_ns, y_m, x_m)`: one map for each window of time or depth.

    Lines with repeats give a `cycle` dimension too, for the cycles that they all have.

    Args:
        lines: Two or more common-offset profiles, processed alike.
        thickness_ns: Each window's length, in ns; by default one period of the pulse.
        thickness_m: The same for lines in depth or elevation, in m; by default a twentieth of their range.
        quantity: What is averaged in a window: the echoes' `envelope`, or their signed `amplitude`.
        cell_m: The maps' cell size, in m; by default 1/150 of the grid's longer side.
        max_distance_m: Cells farther than this from any trace are NaN, in m. Cells outside the grid always are.
        line_spacing_m: Lay the lines side by side along x, this far apart in m, in place of their own coordinates.
    """
    import xarray

    sizes = {
        "thickness_ns": thickness_ns,
        "thickness_m": thickness_m,
        "cell_m": cell_m,
        "max_distance_m": max_distance_m,
    }
    with blaming("time slices"):
        slices = Slices(**sizes, quantity=quantity, line_spacing_m=line_spacing_m)
    lines = [run_steps(line, ()) for line in lines]  # this measures the pulse of a raw line
    repeated = [set(line["cycle"].to_numpy().tolist()) for line in lines if "cycle" in line.dims]
    if not repeated:
        maps = slices.apply(map(single_pass, lines))
    elif len(repeated) == len(lines) and (cycles := sorted(set.intersection(*repeated))):
        each = [slices.apply(single_pass(line, cycle) for line in lines).assign_coords(cycle=cycle) for cycle in cycles]
        # The grid follows the traces, which a slipping wheel puts in other places in each cycle.
        maps = xarray.concat([one.reindex_like(each[0], method="nearest") for one in each], "cycle")
    else:
        raise InputError("the lines have no cycle in common")
    return maps.assign_attrs(recipe=Recipe.of(maps).model_copy(update={"slices": slices}).to_toml())


def process(dataset: "Dataset", recipe: Recipe | str | Path) -> "Dataset":
    """Run a recipe's steps on one profile. Its `slices` need many lines, and are left to `time_slices`.

    Args:
        dataset: A profile or its repeats.
        recipe: A `Recipe`, or a file that `Recipe.read` takes.
    """
    return run_steps(dataset, _recipe(recipe).steps)


def process_all(
    source: str | Path,
    recipe: Recipe | str | Path,
    out: str | Path,
    *,
    formats: Sequence[str] = ("nc", "png"),
    profiles: Sequence[str] | None = None,
    run: str = "latest",
    options: FigureOptions | None = None,
) -> list[Processed]:
    """Run a recipe on every pass of a source, and write the results. One pass's failure doesn't stop the others.

    Args:
        source: A radar file, a folder of them, an index, a data folder, a database or a PostgreSQL URL.
        recipe: A `Recipe`, or a file that `Recipe.read` takes.
        out: The folder for the results. It also gets the recipe, as `recipe-used.toml`.
        formats: Any of `nc`, `csv`, `png`, `svg` and `pdf`.
        profiles: The names of the profiles to process; by default all.
        run: A stored run's id, or `latest`.
        options: The figures' size, resolution and limits.
    """
    checked = _recipe(recipe)
    with open_profiles(source, run) as found:
        return list(process_profiles(chosen_profiles(found, profiles), checked, Path(out), formats, options))


def plot(dataset: "Dataset", *, clip_percent: float = 99.0) -> "Figure":
    """Return a matplotlib figure of a radargram, or of up to twenty of its repeats or of a grid's slices.

    Args:
        dataset: A profile, its repeats, or one cycle's time slices.
        clip_percent: The percentile of the amplitudes at which the colours saturate.
    """
    return draw(dataset, clip_percent)


def save(
    dataset: "Dataset", path: str | Path, options: FigureOptions | None = None, *, clip_percent: float = 99.0
) -> None:
    """Save a dataset, or its figure, with its recipe. `open_file` reads the NetCDF again, and `Recipe.read` the recipe.

    An existing NetCDF or CSV file is replaced only if it is such a result.

    Args:
        dataset: A profile, its repeats, or time slices.
        path: A name that ends in `.nc` or `.csv` for the data, or in `.png`, `.svg` or `.pdf` for the figure.
        options: A figure's size, resolution and limits.
        clip_percent: The percentile of the amplitudes at which a figure's colours saturate.
    """
    save_result(dataset, Path(path), options, clip_percent)


def _step(dataset: "Dataset", kind: str, **settings: Any) -> "Dataset":
    with blaming(kind):
        step: Any = STEPS[kind].model_validate({name: value for name, value in settings.items() if value is not None})
    return run_steps(dataset, [step])


def _recipe(recipe: Recipe | str | Path) -> Recipe:
    return recipe if isinstance(recipe, Recipe) else Recipe.read(recipe)
