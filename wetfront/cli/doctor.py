"""`wetfront doctor`: finds ports, and tries a configuration's devices without moving them."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(
    config: Annotated[
        Path | None, typer.Argument(help="The configuration to try. Without one, ports and drivers are only listed.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Try each device without moving it, and say what to fix. This resets a motion controller, and closes its valve."""
    from drivers.registry import names
    from survey_model.config import load_config
    from survey_model.errors import WetfrontError
    from wetfront.commissioning.doctor import examine, serial_ports

    installation = load_config(config) if config else None
    ports, findings = serial_ports(), []
    if not as_json:
        typer.echo(f"Drivers: {', '.join(names())}")
        typer.echo("Serial ports:" if ports else "Serial ports: none found")
        for port, description in ports.items():
            typer.echo(f"  {port}  {description}")
    for finding in examine(installation) if installation else ():
        findings.append(finding)
        if not as_json:
            text = "".join(character if character.isprintable() else "?" for character in finding.text)
            typer.echo(f"{finding.level:<8} {finding.device}: {text}")
    if as_json:
        typer.echo(json.dumps({"drivers": names(), "ports": ports, "findings": list(map(asdict, findings))}, indent=2))
    if faulty := dict.fromkeys(finding.device for finding in findings if finding.level == "problem"):
        raise WetfrontError(f"fix {', '.join(faulty)}, and run this again")
