"""`wetfront index`: a first index of a folder of radar files."""

from pathlib import Path
from typing import Annotated

import typer

MAX_LINES = 10_000


def register(app: typer.Typer) -> None:
    app.command()(index)


def index(
    folder: Annotated[Path, typer.Argument(help="A folder of radar files, with its subfolders; or one file.")],
    out: Annotated[Path | None, typer.Option(help="The index to write; FOLDER/index.csv by default.")] = None,
    pattern: Annotated[str | None, typer.Option(help="The form of the files' names, as 'C{cycle}_{profile}'.")] = None,
    lines: Annotated[str | None, typer.Option(help="A cycle's lines in the order taken: T1,T2,T3 or a count.")] = None,
    spacing: Annotated[float, typer.Option(help="The distance between parallel lines, in m.")] = 0.0,
    length: Annotated[
        float | None, typer.Option(min=0, help="Each line's length, in m; by default as the wheel measured it.")
    ] = None,
    offset: Annotated[
        float | None, typer.Option(min=0, help="The antennas' separation, in m; by default the files' own.")
    ] = None,
    zigzag: Annotated[
        bool, typer.Option("--zigzag", help="Every second line, or pass of one line, was pulled the other way.")
    ] = False,
    timezone: Annotated[str, typer.Option(help="The zone of the radar's clock, as Europe/Berlin or +02:00.")] = "UTC",
    force: Annotated[bool, typer.Option("--force", help="Replace an index that is there.")] = False,
) -> None:
    """Draft an index: the table that says where and when each radar file was taken."""
    from storage.formats.index.draft import draft_index
    from storage.formats.index.index_file import write_index
    from storage.formats.tables.cells import find_zone
    from survey_model.errors import InputError

    out = out or (folder.parent if folder.is_file() else folder) / "index.csv"
    if out.exists() and not force:
        raise InputError(f"{out} already exists; give --out for another name, or --force to replace it")
    names = [name.strip() for name in (lines or "").split(",") if name.strip()]
    if len(names) == 1 and names[0].isdecimal():
        if not 1 <= int(names[0][:9]) <= MAX_LINES:
            raise InputError(f"--lines takes names, or a count from 1 to {MAX_LINES}")
        names = [f"L{number + 1}" for number in range(int(names[0]))]
    draft = draft_index(folder, pattern, names, spacing, length, offset, zigzag, find_zone(timezone))
    out.parent.mkdir(parents=True, exist_ok=True)
    write_index(out, draft.rows)
    for note in draft.notes:
        typer.echo(f"note: {note}", err=True)
    profiles, cycles = {row.profile for row in draft.rows}, {row.cycle for row in draft.rows}
    typer.echo(f"{out}: {len(draft.rows)} rows, {len(profiles)} profiles, {len(cycles)} cycles")
