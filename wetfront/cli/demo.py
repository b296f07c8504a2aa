"""`wetfront demo`."""

from pathlib import Path
from typing import Annotated

import typer

from survey_model.defaults import HTTP_PORT
from wetfront.cli.analyse import FREE_OPTIONS, Probes


def register(app: typer.Typer) -> None:
    app.command(context_settings=FREE_OPTIONS)(demo)


def demo(
    context: typer.Context,
    speed: Annotated[
        float, typer.Option(min=0.1, max=1e6, help="How much faster than real time the clock runs.")
    ] = 1.0,
    cycles: Annotated[
        int | None, typer.Option(min=1, help="How many cycles to run. [default: 100, or all of a plan or a replay]")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help=f"The dashboard's port; 0 takes any free one. [default: {HTTP_PORT} if it is free]"
        ),
    ] = None,
    data: Annotated[Path, typer.Option(help="The folder for the run and its results.")] = Path("wetfront-data/demo"),
    replay: Annotated[
        Path | None, typer.Option(metavar="INDEX", help="Survey the recorded files of this index.")
    ] = None,
    then_exit: Annotated[
        bool, typer.Option("--exit", help="End once the run is processed, without waiting for Ctrl-C.")
    ] = False,
    scenario: Annotated[
        str | None,
        typer.Option(
            help="Show a method: hydraulics, time-shift, groundwave, macropores, lateral-flow, borehole or waveguide."
        ),
    ] = None,
    plan: Annotated[Path | None, typer.Option(help="Run this plan in place of the demo's.")] = None,
    rehearsal: Annotated[
        Path | None, typer.Option(help="Survey the ground that `simulate` left in this folder.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="The method that runs live. [default: timelapse]")] = None,
    radar: Annotated[str, typer.Option(help="spidar, copper-mountain, fieldfox, librevna or oscilloscope.")] = "spidar",
    controller: Annotated[str, typer.Option(help="grbl, grblhal or fluidnc.")] = "grbl",
    by_hand: Annotated[
        bool, typer.Option("--by-hand", help="No gantry: a simulated person pulls the antennas.")
    ] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="With --by-hand: survey three lines, and wait for you to answer each prompt.")
    ] = False,
    probes: Probes = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="An MQTT broker to use in place of the built-in one.")
    ] = None,
    start: Annotated[bool, typer.Option(help="Start a run at once, or wait for the dashboard or `start`.")] = True,
) -> None:
    """Run a survey on simulated instruments, with its dashboard.

    By default the ground is an irrigated sand tank. The method's options, as in `analyse`, may follow.
    """
    from pydantic import SecretStr

    from storage.formats.tables.probes import read_readings
    from survey_model.config import Mqtt
    from wetfront.daemon.serving import start_logging, stop_signal
    from wetfront.demo.runner import DemoRunner
    from wetfront.demo.setup import DemoOptions, set_up_demo

    start_logging()
    readings = read_readings(probes) if probes else []
    ground = (replay, scenario, plan, rehearsal)
    setup = set_up_demo(
        DemoOptions(data, speed, cycles, *ground, method, list(context.args), radar, controller, by_hand, wait)
    )
    if setup.speed < speed:
        typer.echo(f"At speed {speed:g} traces would miss their stations; running at {setup.speed:g}.", err=True)
    mqtt = Mqtt(url=SecretStr(broker)) if broker else None
    DemoRunner(setup, data, typer.echo, stop_signal()).run(port, mqtt, readings, start, then_exit)
