"""`wetfront simulate`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from wetfront.cli.analyse import FREE_OPTIONS


def register(app: typer.Typer) -> None:
    app.command(context_settings=FREE_OPTIONS)(simulate)


def simulate(
    context: typer.Context,
    scenario: Annotated[Path, typer.Argument(help="The soil and its sprinklers, in TOML.")],
    plan: Annotated[Path, typer.Argument(help="The plan, in TOML.")],
    out: Annotated[Path, typer.Option(help="The folder for the run, its truth, its analysis and the report.")],
    config: Annotated[Path | None, typer.Option(help="Take the rig from this configuration, not the demo's.")] = None,
    cycles: Annotated[int | None, typer.Option(min=1, help="Overrule the plan's number of cycles.")] = None,
    cache: Annotated[Path | None, typer.Option(help="Where finished work is kept; OUT/cache by default.")] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, max=1024, help="How many shots to solve at once; one for each core by default.")
    ] = None,
    figures: Annotated[bool, typer.Option(help="Draw the figures.")] = True,
) -> None:
    """Rehearse a plan over simulated soil, and say what it can see and what to change.

    For a plan whose method is hydraulics, it says how well each parameter would be constrained. That method's options
    may follow, or else those of `analyse timelapse`. After an interruption, the same command goes on where it stopped.
    """
    from hil_sim.forward_model.scenario import load_scenario
    from interpretation.analysis.options import parse_options
    from interpretation.method import find_method
    from survey_model.config import load_config
    from survey_model.plan import load_plan
    from survey_model.rig import gantry_rig
    from wetfront.simulate import hydraulics, run

    soil, survey = load_scenario(scenario), load_plan(plan)
    is_hydraulics = survey.analysis.method == hydraulics.METHOD
    settings = parse_options(find_method(hydraulics.METHOD if is_hydraulics else run.METHOD), context.args)
    if cycles:
        survey = survey.changed(schedule=survey.schedule.model_dump() | {"cycles": cycles})
    rig = load_config(config).rig if config else gantry_rig()
    if is_hydraulics:
        text = hydraulics.rehearse_hydraulics(soil, survey, rig, out, settings, figures, _Progress()).text()
    else:
        text = run.rehearse(
            soil,
            survey,
            rig,
            out,
            settings=settings,
            cache=cache,
            threads=threads,
            figures=figures,
            progress=_Progress(),
        ).text()
    encoding = sys.stdout.encoding or "utf-8"
    typer.echo(f"{text}\nThe run and its results are in {out}".encode(encoding, "replace").decode(encoding))


class _Progress:
    """Prints each stage as it starts, and then how far it is every ten seconds."""

    def __init__(self) -> None:
        self._stage, self._started_s, self._printed_s = "", 0.0, 0.0

    def __call__(self, stage: str, share: float) -> None:
        now_s = time.monotonic()
        if stage != self._stage:
            self._stage, self._started_s, self._printed_s = stage, now_s, now_s
            typer.echo(stage, err=True)
        elif now_s - self._printed_s >= 10 and share > 0:
            self._printed_s = now_s
            typer.echo(f"  {share:.0%}, about {(now_s - self._started_s) * (1 / share - 1):.0f} s left", err=True)
