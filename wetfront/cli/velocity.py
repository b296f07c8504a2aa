"""`wetfront velocity`: the direct waves and reflections of one CMP or WARR."""

import json
import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wetfront.cli.pick import Channel, Frequency, Interval, Line, RadarFile, load
from wetfront.cli.serve import AsJson

if TYPE_CHECKING:
    from storage.formats.radar.radargram import Radargram
    from survey_model.base import Floats


def register(app: typer.Typer) -> None:
    app.command()(velocity)


def velocity(
    file: RadarFile,
    as_json: AsJson = False,
    first_offset_m: Annotated[
        float | None, typer.Option("--first-offset", help="The antennas' separation at the first trace, in m.")
    ] = None,
    step_m: Annotated[
        float | None,
        typer.Option("--step", help="The growth in separation from trace to trace, in m; negative if it shrinks."),
    ] = None,
    relation: Annotated[
        str, typer.Option(help="How water content follows from velocity: topp, ferre, crim and others.")
    ] = "topp",
    pulse_mhz: Frequency = None,
    channel: Channel = 0,
    line: Line = None,
    dt_ns: Interval = None,
) -> None:
    """Measure the air wave, the ground wave and the reflections of a CMP or WARR."""
    from geophysics.petrophysics import Relation
    from geophysics.velocity.gathers import direct_waves, reflections
    from interpretation.gather_report import gather_report
    from storage.formats.radar.first_offset import nearest_offset_m
    from survey_model.errors import InputError

    water = Relation.parse(relation)
    radargram, period_ns = load(file, channel, line, dt_ns, pulse_mhz)
    samples, interval_ns = radargram.samples, radargram.dt_ns
    nearest_m, doubt = nearest_offset_m(radargram)
    offset_m = _offsets(radargram, first_offset_m, nearest_m or 0.0, step_m)
    direct = direct_waves(samples, interval_ns, offset_m, period_ns)
    if first_offset_m is None and step_m is None:
        # A header doesn't say whether the antennas were drawn apart or together.
        closing = direct_waves(samples, interval_ns, offset_m[::-1], period_ns)
        if closing.support > 1.5 * direct.support:
            offset_m, direct = offset_m[::-1], closing
    if not (direct.air or direct.ground):
        raise InputError(
            f"{radargram.name} shows neither an air wave nor a ground wave; "
            "if it is a CMP or WARR of five or more traces, check --step and --first-offset"
        )
    report = gather_report(offset_m, direct, reflections(samples, interval_ns, offset_m, direct), water)
    if doubt and first_offset_m is None:
        report["notes"].insert(0, f"{doubt}; give the true one with --first-offset")
    typer.echo(json.dumps(report, indent=2) if as_json else _text(report))


def _offsets(radargram: "Radargram", first_m: float | None, nearest_m: float, step_m: float | None) -> "Floats":
    import numpy as np

    from survey_model.errors import InputError

    if step_m is None:
        step_m = abs(radargram.step_m or 0)
        if not step_m:
            raise InputError(f"{radargram.name} doesn't give the step between its traces; give it with --step")
    if not 1e-4 <= abs(step_m) <= 100:
        raise InputError(f"the step must be from 0.0001 to 100 m, and is {step_m:g}; give it with --step")
    growth_m = np.arange(radargram.traces) * step_m
    if first_m is None:
        first_m = nearest_m - growth_m.min()
    if not (math.isfinite(first_m) and 0 <= first_m + growth_m.min() + 1e-9 <= 1000):
        raise InputError("--first-offset and --step must put the nearest trace's offset between 0 and 1000 m")
    return first_m + growth_m


def _text(report: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value).lower()

    lines = [f"{key:<20}{shown(value)}" for key, value in report.items() if not isinstance(value, list)]
    if report["reflections"]:
        keys = ("t0_ns", "velocity_m_ns", "depth_m", "theta", "coherence", "poor")
        rows = [keys, *([shown(found[key]) for key in keys] for found in report["reflections"])]
        lines += ["", *("".join(f"{cell:<15}" for cell in row).rstrip() for row in rows)]
    return "\n".join([*lines, *(f"note: {note}" for note in report["notes"])])
