"""`wetfront init`: a commented configuration and a first plan."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write wetfront.toml and plan.toml.")] = Path(),
    rig: Annotated[str, typer.Option(help="gantry, two-axis, one-axis, fixed-tx, by-hand or watch.")] = "gantry",
    radar: Annotated[str, typer.Option(help="spidar, copper-mountain, fieldfox, librevna or oscilloscope.")] = "spidar",
    controller: Annotated[str, typer.Option(help="grbl, grblhal or fluidnc.")] = "grbl",
    site: Annotated[str, typer.Option(help="The installation's name.")] = "my-site",
    reflector_depth: Annotated[
        float | None, typer.Option(metavar="M", help="The depth of the tank's base or buried plate, in metres.")
    ] = None,
) -> None:
    """Write a commented configuration, and a plan that fits it."""
    from pydantic import TypeAdapter, ValidationError

    from survey_model.errors import InputError
    from survey_model.rig import Identifier
    from wetfront.commissioning import templates

    try:
        TypeAdapter(Identifier).validate_python(site)
    except ValidationError:
        raise InputError("--site takes up to 64 letters, digits, dots, dashes and underscores") from None
    if reflector_depth is not None and not 0.01 <= reflector_depth <= 50:
        raise InputError("--reflector-depth is in metres, from 0.01 to 50")
    config, plan = folder / "wetfront.toml", folder / "plan.toml"
    files = {config: templates.configuration(rig, radar, controller, site), plan: templates.plan(rig, reflector_depth)}
    for path in files:
        if path.exists():
            raise InputError(f"{path} exists; move it, or name another folder")
    (folder / "incoming" if rig == "watch" else folder).mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    following = "serve" if rig == "watch" else "doctor"
    typer.echo(f"Wrote {config} and {plan}. Put in your own values, then run: wetfront {following} {config}")
    if reflector_depth is None:
        typer.echo(
            f"The plan's method needs the depth of a reflector: set reflector_depth_m in {plan}. "
            'If you have no reflector, set method = "time-shift" there.'
        )
