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
    from survey_model.progress import showing_progress
    from wetfront.api.importing import import_index

    with showing_progress():
        run = import_index(index, data, name=name, site=site, probes=probes)
    typer.echo(run)


def export(
    source: Annotated[str, typer.Argument(help="A data folder, a PostgreSQL URL, an index or one radar file.")],
    out: Annotated[Path, typer.Option(help="A new folder for the files.")],
    format: Annotated[
        str,
        typer.Option(
            help="dt1, rd3, rd7, segy, netcdf or csv; vtk for ParaView; geojson; pygimli for crosshole picks."
        ),
    ] = "dt1",
    run: Annotated[str, typer.Option(help="Which stored run: the start of its UUID.")] = "latest",
    profile: Annotated[list[str] | None, typer.Option(help="Only this profile; may be repeated.")] = None,
    cycles: Annotated[str | None, typer.Option(help="Only these cycles, such as 0,10-20.")] = None,
    results: Annotated[
        Path | None, typer.Option(help="A folder that `analyse` wrote; by default the run's own.")
    ] = None,
    velocity: Annotated[float | None, typer.Option(help="For vtk: what turns time into depth, in m/ns.")] = None,
    time_zero: Annotated[float | None, typer.Option(help="For vtk and pygimli: in ns from the first sample.")] = None,
) -> None:
    """Write a survey as radar files, or for ParaView, a GIS or pyGIMLi."""
    from survey_model.progress import showing_progress
    from wetfront.api.transfer import TOOL_FORMATS, export_run

    with showing_progress():
        count = export_run(
            source,
            out,
            format,
            run=run,
            profiles=profile or None,
            cycles=_cycles(cycles),
            results=results,
            velocity_m_ns=velocity,
            time_zero_ns=time_zero,
        )
    if ending := TOOL_FORMATS.get(format.lower().replace("-", "")):
        typer.echo("\n".join(map(str, sorted(out.glob(f"*{ending}")))))
    else:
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
