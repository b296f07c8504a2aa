"""`wetfront verify`, `backup` and `repair`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wetfront.cli.serve import AsJson

if TYPE_CHECKING:
    from storage.db.recovery.verify import Verification

_MOST_LINES = 200


def register(app: typer.Typer) -> None:
    for command in (verify, backup, repair):
        app.command()(command)


def verify(
    data: Annotated[str, typer.Argument(metavar="DATA_DIR", help="A data folder or a PostgreSQL URL.")],
    as_json: AsJson = False,
) -> None:
    """Check the stored traces and results against their checksums, and name any damage."""
    from dataclasses import asdict

    from storage.db.recovery.verify import verified
    from survey_model.errors import StorageError
    from survey_model.progress import showing_progress

    with showing_progress(), verified(data) as (found, _, _):
        pass
    if as_json:
        typer.echo(json.dumps({"ok": found.ok} | asdict(found), default=repr))
    else:
        typer.echo(
            f"{found.traces:,} intact traces in {found.blocks:,} blocks of {found.runs} run{'s' * (found.runs != 1)}"
        )
        _print(found.describe_damage())
    if not found.ok:
        raise StorageError(f"{_damage(found)}; see `wetfront repair --help`")


def backup(
    data: Annotated[Path, typer.Argument(metavar="DATA_DIR", help="The data folder. A daemon may be using it.")],
    target: Annotated[Path, typer.Argument(metavar="NEW_DIR", help="A new folder for the copy.")],
) -> None:
    """Copy a data folder's databases and plans safely, even during a run. Damage is named, and all else is copied."""
    from storage.db.recovery.backup import backup as copy_folder
    from survey_model.errors import StorageError
    from survey_model.progress import showing_progress

    with showing_progress():
        paths, found = copy_folder(data, target)
    for path in paths:
        typer.echo(path)
    if not found.ok:
        _print(found.describe_damage(), err=True)
        raise StorageError(f"all that is sound is copied, but {data} has {_damage(found)}; keep your older backups")


def repair(
    data: Annotated[Path, typer.Argument(metavar="DATA_DIR", help="The damaged data folder. Stop its daemon first.")],
    out: Annotated[Path, typer.Option(help="A new folder for the sound data.")],
    backups: Annotated[
        list[Path] | None,
        typer.Option(
            "--backup", metavar="DIR", help="A backup, or the copy on a second disk. May be repeated, the newest first."
        ),
    ] = None,
    postgres: Annotated[
        str | None, typer.Option(metavar="URL", envvar="WETFRONT_POSTGRES_URL", help="The server that has a copy.")
    ] = None,
    site: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Also take this site's runs from the server, if no folder names it."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Build a sound data folder from a damaged one and its copies, and list what is still missing. No source changes."""
    from storage.db.database import is_url
    from survey_model.errors import InputError
    from survey_model.progress import showing_progress
    from wetfront.archive.repair import repair as build_folder

    if postgres and not is_url(postgres):
        raise InputError("--postgres takes a URL like postgresql://user:password@host:5432/database")
    with showing_progress():
        done = build_folder(data, out, [*(backups or ()), *filter(None, [postgres])], site or ())
    if as_json:
        typer.echo(json.dumps(vars(done)))
        return
    typer.echo(f"{out}: {done.traces:,} traces of {done.runs} run{'s' * (done.runs != 1)}")
    _print([*(f"restored: {line}" for line in done.restored), *done.notes])
    _print([f"missing: {line}" for line in done.missing] or ["nothing is known to be missing"])


def _damage(found: "Verification") -> str:
    count, first = len(found.damaged), found.damaged[0]
    where = f", first at record {first['seq']} of run {first['run']}" if first["seq"] else ""
    return f"damage in {count} place{'s' * (count != 1)}{where}"


def _print(lines: list[str], err: bool = False) -> None:
    rest = [f"and {len(lines) - _MOST_LINES:,} more, which --json lists"] * (len(lines) > _MOST_LINES)
    for line in lines[:_MOST_LINES] + rest:
        typer.echo(line, err=err)
