"""`wetfront verify` and `backup`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from wetfront.cli.serve import AsJson


def register(app: typer.Typer) -> None:
    for command in (verify, backup):
        app.command()(command)


def verify(
    data: Annotated[str, typer.Argument(metavar="DATA_DIR", help="A data folder or a PostgreSQL URL.")],
    as_json: AsJson = False,
) -> None:
    """Check the stored traces against their checksums, and name any damage."""
    from dataclasses import asdict

    from storage.db import maintenance
    from storage.db.database import RAW, Database, locate
    from storage.db.log import Log
    from survey_model.errors import StorageError

    with Database(locate(data, RAW)) as database:
        found = maintenance.verify(Log(database))
    if as_json:
        typer.echo(json.dumps({"ok": found.ok} | asdict(found), default=repr))
    else:
        typer.echo(
            f"{found.traces:,} intact traces in {found.blocks:,} blocks of {found.runs} run{'s' * (found.runs != 1)}"
        )
        for fault in found.damaged:
            typer.echo(", ".join(f"{name} {value}" for name, value in fault.items() if value is not None))
    if not found.ok:
        first = found.damaged[0]
        raise StorageError(
            f"damage in {len(found.damaged)} places, first at record {first['seq']} of run {first['run']}"
        )


def backup(
    data: Annotated[Path, typer.Argument(metavar="DATA_DIR", help="The data folder. A daemon may be using it.")],
    target: Annotated[Path, typer.Argument(metavar="NEW_DIR", help="A new folder for the copy.")],
) -> None:
    """Copy a data folder's databases safely, even during a run."""
    from storage.db import maintenance

    for path in maintenance.backup(data, target):
        typer.echo(path)
