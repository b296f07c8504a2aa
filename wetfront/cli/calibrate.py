"""`wetfront calibrate`: guided measurements of an odometer's scale and of time zero."""

import math
from pathlib import Path
from typing import Annotated

import typer

from wetfront.cli.serve import ConfigFile


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Measure an odometer's scale, or time zero. This prints what to set, and changes no file.",
        no_args_is_help=True,
    )
    group.command()(odometer)
    group.command()(time_zero)
    app.add_typer(group, name="calibrate")


def odometer(
    path: ConfigFile,
    axis: Annotated[str | None, typer.Option(help="The axis whose encoder to calibrate, if there are several.")] = None,
    passes: Annotated[int, typer.Option(min=2, max=20, help="How many times to pull a wheel along the tape.")] = 2,
) -> None:
    """Measure an encoder's scale and direction against a tape. A gantry moves for this, after asking."""
    from survey_model.config import load_config
    from wetfront.commissioning.odometer import advice, measure_scale

    config = load_config(path)
    typer.echo("\n".join(advice(config, measure_scale(config, axis, _Terminal(), passes))))


def time_zero(
    path: ConfigFile,
    plan: Annotated[Path, typer.Argument(help="The plan whose radar settings will be used.")],
    by_hand: Annotated[bool, typer.Option("--by-hand", help="Hold the antennas in the air; drive no gather.")] = False,
) -> None:
    """Measure time zero from the air wave. A gantry drives the plan's CMP or WARR for this, after asking."""
    from survey_model.config import load_config
    from survey_model.plan import load_plan
    from wetfront.commissioning.time_zero import advice, measure_time_zero

    config = load_config(path)
    typer.echo("\n".join(advice(config, measure_time_zero(config, load_plan(plan), _Terminal(), by_hand))))


class _Terminal:
    def say(self, text: str) -> None:
        typer.echo(text)

    def wait(self, text: str) -> None:
        typer.prompt(f"{text}, then press Enter", default="", show_default=False)

    def allow(self, text: str) -> None:
        typer.confirm(text, abort=True)

    def metres(self, text: str, optional: bool = False) -> float | None:
        while True:
            answer = typer.prompt(text + " (Enter alone ends)" * optional, default="", show_default=False).strip()
            if optional and not answer:
                return None
            try:
                value = float(answer.removesuffix("m").replace(",", "."))
            except ValueError:
                value = math.nan
            if 0 < value < 1000:
                return value
            typer.echo("Give a length in metres, such as 1.25.")
