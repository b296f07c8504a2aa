"""`wetfront analyse`."""

import gc
from pathlib import Path
from typing import Annotated, Any

import typer

from wetfront.cli.figure_options import Dpi, NamedLimits, Size, TextSize, figure_options

FREE_OPTIONS = {"allow_extra_args": True, "ignore_unknown_options": True}
"""For a command that takes a method's own options, which are known only once the method is."""
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
"""At Python's default of 700, the search for garbage slows the loading of the libraries."""
Probes = Annotated[
    Path | None, typer.Option(help="Soil probes' readings: a table, a logger's file, or a TOML description.")
]


def register(app: typer.Typer) -> None:
    usage = "METHOD SOURCE --out DIR [OPTIONS]"
    app.command(context_settings=FREE_OPTIONS, add_help_option=False, options_metavar=usage)(analyse)


def analyse(
    context: typer.Context,
    out: Annotated[Path | None, typer.Option(help="The folder for the tables and figures.")] = None,
    run: Annotated[str, typer.Option(help="Which stored run: the start of its UUID.")] = "latest",
    probes: Probes = None,
    corrections: Annotated[
        Path | None, typer.Option(help="Your own picks: a table of cycle, profile, position_m, pick, time_ns.")
    ] = None,
    figures: Annotated[bool, typer.Option(help="Draw the figures.")] = True,
    figure_format: Annotated[str, typer.Option(help="The figures' format: png, svg or pdf.")] = "png",
    size: Size = None,
    dpi: Dpi = None,
    text_pt: TextSize = None,
    limits: NamedLimits = None,
    cores: Annotated[
        int | None, typer.Option(min=1, help="How many processes to use; by default one for each core.")
    ] = None,
    show_help: Annotated[bool, typer.Option("--help", help="Show this message, and a METHOD's own options.")] = False,
) -> None:
    """Turn a survey into tables and figures.

    SOURCE is a data folder, a PostgreSQL URL, or an index of radar files, which `wetfront index` drafts.
    `wetfront analyse METHOD --help` lists that method's own options.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from interpretation.analysis import offline, outputs
    from interpretation.analysis.options import parse_settings
    from interpretation.analysis.origins import remember_result_folder
    from interpretation.method import find_settings, method_names
    from storage.formats.tables.probes import read_readings
    from survey_model.errors import InputError
    from survey_model.progress import showing_progress

    words = list(context.args)
    if show_help:
        typer.echo(f"{context.get_help()}\n\nMethods: {', '.join(method_names())}")
        if words:
            formatter = context.make_formatter()
            with formatter.section(f"Options of {words[0]}"):
                formatter.write_dl(_method_options(words[0]))
            typer.echo(f"\n{formatter.getvalue()}", nl=False)
        return
    if len(words) < 2 or out is None:
        raise InputError(
            "analyse needs a method, a source and a folder, as in `wetfront analyse timelapse wetfront-data --out results`; "
            f"the methods are {', '.join(method_names())}"
        )
    method = words.pop(0)
    source = words.pop(_source_place(words))
    settings = parse_settings(find_settings(method), words)
    options = figure_options(size, dpi, text_pt, limits, format=figure_format.lower())
    readings = read_readings(probes) if probes else []
    picks = _read_picks(corrections) if corrections else []
    analysing = offline.analyse(method, source, out, settings, run=run, readings=readings, picks=picks, cores=cores)
    with showing_progress(), analysing as reader:
        gc.freeze()  # or the search for garbage after each figure would go through all the libraries
        paths = outputs.write_tables(reader, out) + (outputs.write_figures(reader, out, options) if figures else [])
        notes = outputs.notes_of(reader)
    remember_result_folder(out)
    for path in paths:
        typer.echo(path)
    for note in notes:
        typer.echo(note, err=True)


def _method_options(name: str) -> list[tuple[str, str]]:
    """Return each flag and its meaning. A flag drops its setting's unit, so that is shown in the value's place."""
    from interpretation.analysis.options import describe_options, option_names
    from interpretation.method import find_method

    method, rows = find_method(name), []
    settings = option_names(method)
    for flag, meaning in describe_options(method):
        unit = settings.get(flag, "")[len(flag) - 1 :].replace("_", "/").replace("mhz", "MHz")
        rows.append((f"{flag} <{unit}>" if unit else flag, meaning))
    return rows


def _source_place(words: list[str]) -> int:
    """The source is the first word that is neither an option nor an option's value."""
    for place, word in enumerate(words):
        if not word.startswith("--") and (
            place == 0 or not words[place - 1].startswith("--") or "=" in words[place - 1]
        ):
            return place
    return len(words) - 1


def _read_picks(path: Path) -> list[dict[str, Any]]:
    from storage.formats.tables.tabular import read_table

    table = read_table(path, required=["cycle", "profile", "position_m", "pick", "time_ns"])
    columns = {
        "cycle": table.integers("cycle", needed=True),
        "profile": table.texts("profile", needed=True),
        "position_m": table.numbers("position_m", needed=True),
        "pick": table.texts("pick", needed=True),
        "time_ns": table.numbers("time_ns"),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
