"""`wetfront import` and `wetfront export`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from wetfront.cli.analyse import Probes


def register(app: typer.Typer) -> None:
    app.command("import")(import_)
    app.command()(export)


def import_(
    index: Annotated[Path, typer.Argument(help="An index of radar files, or a folder with an index.csv.")],
    data: Annotated[Path, typer.Option("--data", "--out", help="The data folder.")] = Path("wetfront-data"),
    name: Annotated[str | None, typer.Option(help="The run's name; the index's folder by default.")] = None,
    site: Annotated[str, typer.Option(help="The installation that took the files.")] = "import",
    probes: Probes = None,
) -> None:
    """Store a survey that is a folder of files as a run, and print the run's UUID."""
    from wetfront.api.importing import import_index

    typer.echo(import_index(index, data, name=name, site=site, probes=probes))


def export(
    source: Annotated[str, typer.Argument(help="A data folder, a PostgreSQL URL, an index or one radar file.")],
    out: Annotated[Path, typer.Option(help="A new folder for the files and their index.")],
    format: Annotated[str, typer.Option(help="dt1, rd3, rd7, segy, netcdf or csv.")] = "dt1",
    run: Annotated[str, typer.Option(help="Which stored run: the start of its UUID.")] = "latest",
    profile: Annotated[list[str] | None, typer.Option(help="Only this profile; may be repeated.")] = None,
    cycles: Annotated[str | None, typer.Option(help="Only these cycles, such as 0,10-20.")] = None,
) -> None:
    """Write a run's profiles as files, with their geometry and times."""
    from wetfront.api.transfer import export_run

    count = export_run(source, out, format, run=run, profiles=profile or None, cycles=_cycles(cycles))
    typer.echo(f"{out / 'index.csv'}: {count} file{'s' * (count != 1)}")


def _cycles(text: str | None) -> set[int] | None:
    from survey_model.errors import InputError

    if text is None:
        return None
    spans = [re.fullmatch(r"\s*([0-9]{1,7})(?:\s*[-–]\s*([0-9]{1,7}))?\s*", part) for part in text.split(",")]
    ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) for span in spans if span]
    if len(ranges) < len(spans) or not all(ranges) or sum(map(len, ranges)) > 1_000_000:
        raise InputError("--cycles takes numbers and rising ranges, such as 0,10-20, of a million cycles at most")
    return set().union(*ranges)
