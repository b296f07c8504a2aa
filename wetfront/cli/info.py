"""`wetfront info`: what a radar file holds."""

import json

import typer

from wetfront.cli.pick import Channel, Interval, Line, RadarFile
from wetfront.cli.serve import AsJson


def register(app: typer.Typer) -> None:
    app.command()(info)


def info(
    file: RadarFile, as_json: AsJson = False, channel: Channel = 0, line: Line = None, dt_ns: Interval = None
) -> None:
    """Describe a radar file."""
    from storage.formats.radar.reader import read_radargram

    radargram = read_radargram(file, channel=channel, line=line, dt_ns=dt_ns)
    summary = radargram.summary()
    for warning in radargram.warnings:
        typer.echo(f"warning: {radargram.name}: {warning}", err=True)
    if as_json:
        typer.echo(json.dumps(summary, indent=2))
        return
    summary |= {"lines": ", ".join(radargram.lines), "marks": ", ".join(map(str, radargram.marks)), "warnings": ""}
    for key, value in summary.items():
        if value != "":
            typer.echo(f"{key:<16}{'unknown' if value is None else f'{value:g}' if type(value) is float else value}")
