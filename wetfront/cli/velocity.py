"""`wetfront velocity`: velocity and water content from a gather or a diffraction."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wetfront.cli.figure_options import Dpi, NamedLimits, Size, TextSize, figure_options, number_range
from wetfront.cli.pick import Channel, Frequency, Interval, Line, RadarFile, load
from wetfront.cli.serve import AsJson

if TYPE_CHECKING:
    from interpretation.velocity.diffraction import DiffractionVelocity
    from interpretation.velocity.gather import GatherVelocities
    from interpretation.velocity.traces import RecordedTraces

_KINDS = ("air", "ground", "reflection", "diffraction")
_GATHER_FLAGS = {"first_offset_m": "--first-offset", "offsets_m": "--offsets"}
_DIFFRACTION_FLAGS = {
    "velocity_m_ns": "--guess",
    "aperture_m": "--aperture",
    "radius_m": "--radius",
    "separation_m": "--separation",
}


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
        typer.Option("--step", help="The growth in separation, or in position, from trace to trace, in m."),
    ] = None,
    offsets: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="Fit only these offsets, in m.")] = None,
    pick: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND=M:NS,M:NS",
            help=f"An event picked by hand, such as ground=0.5:9,2:24. KIND is {', '.join(_KINDS)}. May be repeated.",
        ),
    ] = None,
    apex: Annotated[
        str | None, typer.Option(metavar="M:NS", help="Fit the diffraction whose top is near this position and time.")
    ] = None,
    guess: Annotated[float | None, typer.Option(help="A diffraction's rough velocity; 0.1 m/ns by default.")] = None,
    aperture: Annotated[float | None, typer.Option(help="How far to each side of the apex to fit, in m.")] = None,
    radius: Annotated[float | None, typer.Option(help="The diffracting pipe's or stone's radius, in m.")] = None,
    separation: Annotated[float | None, typer.Option(help="The antennas' separation along a line, in m.")] = None,
    snap: Annotated[bool, typer.Option(help="Move picks and hyperbolas onto the event beside them.")] = True,
    time_zero: Annotated[float | None, typer.Option(help="In ns from the first sample; measured by default.")] = None,
    model_error: Annotated[
        float | None, typer.Option(help="The standard error from wrong distances and uneven ground; 3% by default.")
    ] = None,
    relation: Annotated[
        str, typer.Option(help="How water content follows from velocity: topp, ferre, crim and others.")
    ] = "topp",
    out: Annotated[Path | None, typer.Option(help="Also draw the fits, in a .png, .svg or .pdf file.")] = None,
    size: Size = None,
    dpi: Dpi = None,
    text_pt: TextSize = None,
    limits: NamedLimits = None,
    pulse_mhz: Frequency = None,
    channel: Channel = 0,
    line: Line = None,
    dt_ns: Interval = None,
) -> None:
    """Measure velocity and water content from a CMP or WARR, or from a diffraction.

    Times are in ns from the first sample.
    """
    from geophysics.petrophysics import Relation
    from interpretation.figures.saving import save_figure
    from interpretation.velocity.traces import RecordedTraces

    given = {
        "relation": Relation.parse(relation),
        "pulse_mhz": pulse_mhz,
        "time_zero_ns": time_zero,
        "model_error_percent": model_error,
        "snap": snap,
        "first_offset_m": first_offset_m,
        "step_m": step_m,
        "offsets_m": offsets and number_range(offsets, "--offsets"),
        "apex": apex and number_range(apex, "--apex"),
        "velocity_m_ns": guess,
        "aperture_m": aperture,
        "radius_m": radius,
        "separation_m": separation,
    }
    given = {name: value for name, value in given.items() if value is not None}
    events = [_event(text) for text in pick or ()]
    figure = figure_options(size, dpi, text_pt, limits).for_path(out or "none.png")
    traces = RecordedTraces.of_file(load(file, channel, line, dt_ns, pulse_mhz)[0])
    is_diffraction = apex or any(event["kind"] == "diffraction" for event in events)
    result, report = _diffraction(traces, given, events) if is_diffraction else _gather(traces, given, events)
    typer.echo(json.dumps(report, indent=2) if as_json else _text(report))
    if out:
        save_figure(result.figure(), out, figure, metadata={"velocity": result.options.model_dump(mode="json")})


def _event(text: str) -> dict[str, Any]:
    from survey_model.errors import InputError

    kind, _, points = text.partition("=")
    if (kind := kind.strip().lower()) not in _KINDS:
        raise InputError(f"--pick starts with one of {', '.join(_KINDS)}, as in ground=0.5:9,2:24")
    return {"kind": kind, "points": [number_range(point, "each point of --pick") for point in points.split(",")]}


def _gather(
    traces: "RecordedTraces", given: dict[str, Any], events: list[dict[str, Any]]
) -> tuple["GatherVelocities", dict[str, Any]]:
    from interpretation.velocity.options import GatherOptions
    from survey_model.errors import blaming
    from wetfront.api.velocity import measured_gather

    _refuse_flags(given, _DIFFRACTION_FLAGS, "a diffraction; place one with --apex")
    traces.offsets_m(given.get("first_offset_m"), given.get("step_m"))  # its refusals name the flags
    with blaming("velocity"):
        options = GatherOptions(**given, picks=events)
    result = measured_gather(traces, options)
    return result, result.report


def _diffraction(
    traces: "RecordedTraces", given: dict[str, Any], events: list[dict[str, Any]]
) -> tuple["DiffractionVelocity", dict[str, Any]]:
    from interpretation.velocity.diffraction import analyse_diffraction
    from interpretation.velocity.options import DiffractionOptions
    from survey_model.errors import InputError, blaming

    _refuse_flags(given, _GATHER_FLAGS, "a gather, and not a diffraction")
    if len(events) + ("apex" in given) > 1:
        raise InputError("a diffraction is fitted alone: give one --apex or one --pick")
    with blaming("velocity"):
        options = DiffractionOptions(**given, picks=events[0]["points"] if events else ())
    result = analyse_diffraction(traces, options)
    return result, {
        "relation": options.relation.name,
        "time_zero_ns": result.line.time_zero_ns,
        "pulse_mhz": 1000 / result.line.period_ns,
        "separation_m": result.line.separation_m,
        "estimates": [result.estimate.summary()],
        "notes": [],
    }


def _refuse_flags(given: dict[str, Any], flags: dict[str, str], purpose: str) -> None:
    from survey_model.errors import InputError

    for flag in (flag for name, flag in flags.items() if name in given):
        raise InputError(f"{flag} is for {purpose}")


def _text(report: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value).lower()

    def with_error(row: dict[str, Any], name: str, error: str, digits: int) -> str:
        return "-" if row[name] is None else f"{row[name]:.{digits}f} ± {row[error]:.{digits}f}"

    lines = [f"{key:<20}{shown(value)}" for key, value in report.items() if not isinstance(value, list)]
    if report.get("reflections"):
        keys = ("t0_ns", "velocity_m_ns", "depth_m", "theta", "coherence", "poor")
        rows = [keys, *([shown(found[key]) for key in keys] for found in report["reflections"])]
        lines += ["", *("".join(f"{cell:<15}" for cell in row).rstrip() for row in rows)]
    table = [["Event", "Velocity (m/ns)", "θ (m³/m³)", "Depth (m)", "± is the whole standard error"]]
    table += [
        [
            row["kind"] + ", by hand" * row["by_hand"],
            with_error(row, "velocity_m_ns", "velocity_error_m_ns", 4),
            with_error(row, "theta", "theta_error", 3),
            with_error(row, "depth_m", "depth_error_m", 3),
            "; ".join(row["warnings"]),
        ]
        for row in report["estimates"]
    ]
    lines += ["", *("{:<22}{:<18}{:<16}{:<17}{}".format(*row).rstrip() for row in table)]
    return "\n".join([*lines, *(f"note: {note}" for note in report["notes"])])
