"""`wetfront process`: one recipe on a file, a folder, an index or a stored run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wetfront.cli.figure_options import Dpi, NamedLimits, Size, TextSize, figure_options
from wetfront.cli.pick import Channel, Interval, Line

if TYPE_CHECKING:
    from interpretation.processing.recipe import Recipe

Source = Annotated[str, typer.Argument(help="A radar file, a folder of them, an index, or a data folder.")]
RecipeFile = Annotated[
    Path | None, typer.Option("--recipe", help="A recipe's TOML file, or a result or figure that holds a recipe.")
]
Steps = Annotated[
    list[str] | None,
    typer.Option(
        "--step",
        metavar="'KIND NAME=VALUE…'",
        help="A step, after the recipe's: time-zero, dewow, band-pass, remove-background, gain, spacing, difference, "
        "migrate, to-depth, topography or slices. For example 'migrate velocity_m_ns=0.1'. May be repeated.",
    ),
]
Run = Annotated[str, typer.Option(help="Which run of a data folder.")]


def register(app: typer.Typer) -> None:
    app.command()(process)


def process(
    source: Source,
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    recipe_file: RecipeFile = None,
    steps: Steps = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", help="nc, csv, png, svg or pdf; nc and png by default. May be repeated."),
    ] = None,
    profiles: Annotated[list[str] | None, typer.Option("--profile", help="Only this profile. May be repeated.")] = None,
    run: Run = "latest",
    channel: Channel = 0,
    line: Line = None,
    dt_ns: Interval = None,
    size: Size = None,
    dpi: Dpi = None,
    text_pt: TextSize = None,
    limits: NamedLimits = None,
) -> None:
    """Run processing steps on every file, and save the data and figures with their recipe."""
    from interpretation.processing.batch import count_outcomes, process_profiles
    from interpretation.processing.sources import chosen_profiles, open_profiles
    from survey_model.errors import InputError

    if not (recipe_file or steps):
        raise InputError("give the steps with --recipe or --step")
    recipe, options, failed = read_recipe(recipe_file, steps), figure_options(size, dpi, text_pt, limits), 0
    with open_profiles(source, run, channel=channel, line=line, dt_ns=dt_ns) as found:
        chosen = chosen_profiles(found, profiles)
        for outcome in process_profiles(chosen, recipe, out, formats or ("nc", "png"), options):
            failed += outcome.error is not None
            text = outcome.error or ", ".join(path.name for path in outcome.files)
            typer.echo(f"{outcome.name}: {text}", err=outcome.error is not None)
    total = count_outcomes(chosen, recipe)
    if failed:
        raise InputError(f"{failed} of {total} failed" + f"; the other results are in {out}" * (failed < total))
    typer.echo(f"{total} processed, in {out}")


def read_recipe(recipe_file: Path | None, steps: list[str] | None) -> "Recipe":
    """Return the file's recipe with the command line's steps after its own."""
    from interpretation.processing.recipe import Recipe

    document = (Recipe.read(recipe_file) if recipe_file else Recipe()).to_dict()
    for kind, settings in map(_parse_step, steps or ()):
        if kind == "slices":
            document["slices"] = settings
        else:
            document["steps"].append(settings | {"kind": kind})
    return Recipe.parse(document)


def _parse_step(text: str) -> tuple[str, dict[str, Any]]:
    """Read `KIND NAME=VALUE…`. A value is written as in the recipe's file, but a word needs no quotes."""
    import re

    from survey_model.documents import parse_document
    from survey_model.errors import InputError, blaming

    kind, *pieces = re.split(r"\s+([\w-]+)\s*=\s*", text.strip())
    if re.search(r"[\s=]", kind):
        raise InputError(f"--step takes a kind and then NAME=VALUE, such as 'dewow window_ns=2', and not {text[:60]!r}")
    settings = {}
    for name, value in zip(pieces[::2], pieces[1::2], strict=True):
        with blaming(f"--step {kind} {name}"):
            settings[name.replace("-", "_")] = (
                value if value[:1].isalpha() else parse_document(f"value = {value}")["value"]
            )
    return kind, settings
