"""`wetfront plot`: a radargram, or a grid's time slices, as a figure."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wetfront.cli.figure_options import Dpi, NamedLimits, Size, TextSize, figure_options
from wetfront.cli.pick import Channel, Interval, Line
from wetfront.cli.process import RecipeFile, Run, Source, Steps, read_recipe

if TYPE_CHECKING:
    from xarray import Dataset

    from interpretation.processing.recipe import Recipe
    from interpretation.processing.sources import Profile


def register(app: typer.Typer) -> None:
    app.command()(plot)


def plot(
    source: Source,
    out: Annotated[Path, typer.Option(help="The figure: a name that ends in .png, .svg or .pdf.")],
    recipe_file: RecipeFile = None,
    steps: Steps = None,
    raw: Annotated[bool, typer.Option("--raw", help="Draw the traces as recorded, with no dewow or gain.")] = False,
    channel: Channel = 0,
    line: Line = None,
    dt_ns: Interval = None,
    profile: Annotated[str | None, typer.Option(help="Which profile of a folder, an index or a run.")] = None,
    cycle: Annotated[int | None, typer.Option(help="Which of its cycles; the last by default.")] = None,
    run: Run = "latest",
    baseline: Annotated[Path | None, typer.Option(help="The earlier file that a difference step subtracts.")] = None,
    clip: Annotated[float, typer.Option(help="The percentile of the amplitudes at which the colours saturate.")] = 99.0,
    size: Size = None,
    dpi: Dpi = None,
    text_pt: TextSize = None,
    limits: NamedLimits = None,
) -> None:
    """Draw a radargram as PNG, SVG or PDF. With no steps given, it is dewowed and gained."""
    from interpretation.processing.results import save_result
    from interpretation.processing.sources import chosen_profiles, file_profiles, open_profiles, read_result
    from survey_model.errors import InputError

    options = figure_options(size, dpi, text_pt, limits).for_path(out)
    if raw and (recipe_file or steps):
        raise InputError("--raw means no steps, so it can't go with --recipe or --step")
    recipe = read_recipe(recipe_file, steps) if raw or recipe_file or steps else None
    if baseline and not (recipe and any(step.kind == "difference" for step in recipe.steps)):
        raise InputError("--baseline needs a difference step: add --step difference")
    choice = {"channel": channel, "line": line, "dt_ns": dt_ns}
    result = read_result(Path(source))
    if result is None or "trace" in result.dims:
        with open_profiles(source, run, **choice) as found:
            profiles = chosen_profiles(found, [profile] if profile else None)
            if baseline:
                profiles = [_as_repeat(profiles, file_profiles(baseline, baseline.stem, **choice)[0])]
            result = _processed(profiles, cycle, recipe)
    save_result(result, out, options, clip)
    typer.echo(f"wrote {out}")


def _processed(profiles: list["Profile"], cycle: int | None, recipe: "Recipe | None") -> "Dataset":
    from interpretation.processing.batch import slice_cycle
    from interpretation.processing.pipeline import Pipeline, viewing_steps
    from survey_model.errors import InputError

    cycle = max(profile.cycles[-1] for profile in profiles) if cycle is None else cycle
    if recipe and recipe.slices and len(profiles) > 1:
        return slice_cycle(profiles, cycle, recipe)
    if len(profiles) > 1:
        names = ", ".join(profile.name for profile in profiles[:50])
        raise InputError(f"choose one of {names} with --profile, or draw them all with `wetfront process`")
    pipeline = Pipeline(profiles[0].cycles, profiles[0].load)
    return pipeline.result(cycle, recipe.steps if recipe else viewing_steps(pipeline.result(cycle, ())))


def _as_repeat(profiles: list["Profile"], baseline: "Profile") -> "Profile":
    """Return a profile whose cycle 0 is the baseline's file, and whose cycle 1 is the plotted file."""
    from dataclasses import replace

    from survey_model.errors import InputError

    if len(profiles) > 1 or not (profiles[0].is_file and baseline.is_file):
        raise InputError("--baseline is for single files; in an index or a run, give the step a baseline_cycle")
    return replace(profiles[0], cycles=[0, 1], load=lambda cycle: (profiles[0] if cycle else baseline).load(0))
