"""`wetfront serve`, `processor` and `check`."""

import json
from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The installation's configuration, in TOML.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def register(app: typer.Typer) -> None:
    for command in (serve, processor, check):
        app.command()(command)


def serve(
    path: ConfigFile,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The HTTP port, if not the configuration's.")
    ] = None,
    data: Annotated[Path | None, typer.Option(help="The data folder, if not the configuration's.")] = None,
    with_processor: Annotated[
        bool, typer.Option("--processor/--no-processor", help="Analyse the traces as they arrive.")
    ] = True,
) -> None:
    """Run the daemon, which drives the instruments and serves the dashboard, until Ctrl-C."""
    from survey_model.clock import Clock, SharedClock
    from survey_model.config import load_config
    from wetfront.daemon.services import Daemon
    from wetfront.daemon.serving import claim_port, start_logging, stop_signal, web_server
    from wetfront.daemon.systemd import watchdog

    config = load_config(path)
    http = config.http if port is None else config.http.model_copy(update={"port": port})
    config = config.model_copy(update={"http": http, "data": data or config.data})
    clock = SharedClock(config.simulated_clock) if config.simulated_clock else Clock()
    start_logging()
    stop = stop_signal()
    with (
        claim_port(config) as listener,
        Daemon(config, clock, with_processor=with_processor) as daemon,
        web_server(daemon, listener) as url,
        watchdog(daemon),
    ):
        typer.echo(f"Dashboard: {url}\nMQTT: {daemon.bus.public.url}")
        while not stop.wait(0.5):
            pass


def processor(path: ConfigFile) -> None:
    """Run the live analysis alone, beside `serve --no-processor`."""
    from streaming.processor import process
    from survey_model.config import load_config
    from wetfront.daemon.bus import find_broker
    from wetfront.daemon.serving import start_logging, stop_signal

    config = load_config(path)
    start_logging()
    process(config.data, config.site, lambda: find_broker(config), stop_signal())


def check(
    path: Annotated[Path, typer.Argument(metavar="PLAN", help="The plan, in TOML.")],
    config: Annotated[Path | None, typer.Option(help="Check against this configuration's rig, not the demo's.")] = None,
    as_json: AsJson = False,
) -> None:
    """Check a plan, and print its cycle time, trace count and disk use."""
    import time
    from dataclasses import asdict

    from acquisition.schedule.checks import check_plan
    from survey_model.config import load_config
    from survey_model.errors import PlanError
    from survey_model.plan import load_plan
    from wetfront.demo.tank import demo_config

    plan = load_plan(path)
    try:
        estimate = check_plan(plan, load_config(config) if config else demo_config(), time.time())
    except PlanError as error:
        raise PlanError(f"{path}: {error}") from None
    if as_json:
        typer.echo(json.dumps(asdict(estimate), indent=1))
        return
    typer.echo(f"{plan.name}: {len(estimate.profiles)} profiles a cycle, on {config or 'the demo rig'}")
    if estimate.cycle_time_s is not None:
        typer.echo(f"cycle time  {estimate.cycle_time_s:.1f} s")
    if estimate.duration_s is not None:
        hours, seconds = divmod(round(estimate.duration_s), 3600)
        typer.echo(f"duration    {hours} h {seconds // 60} min {seconds % 60} s")
    in_all = "" if estimate.traces is None else f", {estimate.traces:,} in {estimate.cycles:,} cycles"
    typer.echo(f"traces      {estimate.traces_per_cycle:,} a cycle{in_all}")
    at_most = ", with no limit to the cycles" if estimate.disk_mb is None else f", {estimate.disk_mb:,.0f} MB at most"
    typer.echo(f"disk        {estimate.disk_per_cycle_mb:.2f} MB a cycle{at_most}")
    for warning in estimate.warnings:
        typer.echo(f"warning: {warning}", err=True)
