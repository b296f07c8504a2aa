"""`wetfront pick`: each trace's first break."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from storage.formats.radar.radargram import Radargram

RadarFile = Annotated[Path, typer.Argument(help="A DT1, GPZ, DZT, RD3, RD7, IPRB, IDS, SEG-Y or gprMax file.")]
Channel = Annotated[int, typer.Option(help="Which channel of a file that has several, from 0.")]
Line = Annotated[str | None, typer.Option(help="Which line of a GPZ project; the first by default.")]
Interval = Annotated[float | None, typer.Option(help="Overrule the file's sample interval.")]
Frequency = Annotated[float | None, typer.Option(help="The pulse's frequency; measured from the traces if left out.")]


class PickerName(StrEnum):
    AIC = "aic"
    ENERGY_RATIO = "energy-ratio"
    THRESHOLD = "threshold"


def register(app: typer.Typer) -> None:
    app.command()(pick)


def pick(
    file: RadarFile,
    picker: Annotated[PickerName, typer.Option(help="How the onset is placed.")] = PickerName.AIC,
    pulse_mhz: Frequency = None,
    channel: Channel = 0,
    line: Line = None,
    dt_ns: Interval = None,
) -> None:
    """Print each trace's first break as CSV, in ns from the first sample."""
    from geophysics.picking.first_breaks import pick_first_breaks
    from geophysics.signal.filters import dominant_period
    from geophysics.signal.trace_quality import Fault, clipped_between, clipped_samples, fault_words, find_faults
    from storage.formats.tables.csv_writer import write_csv

    radargram, period_ns = load(file, channel, line, dt_ns, pulse_mhz)
    picks = pick_first_breaks(radargram.samples, radargram.dt_ns, picker.value, period_ns)
    # A first break is placed by the first lobe's rise, and later clipping doesn't move it.
    rise_ns = (period_ns or dominant_period(radargram.samples, radargram.dt_ns)) / 2
    touched = clipped_between(clipped_samples(radargram.samples), radargram.dt_ns, 0, picks.time_ns + rise_ns)
    faults = find_faults(radargram.samples) & ~(Fault.CLIPPED.value * ~touched)
    flags = (
        ";".join(filter(None, (fault_words(bits), "no_arrival" if time_ns != time_ns else "")))
        for bits, time_ns in zip(faults, picks.time_ns, strict=True)
    )
    columns = (range(radargram.traces), picks.time_ns.round(4).tolist(), picks.quality.round(3).tolist(), flags)
    write_csv(sys.stdout, ["trace", "first_break_ns", "quality", "flags"], zip(*columns, strict=True))


def load(
    file: Path, channel: int, line: str | None, dt_ns: float | None, pulse_mhz: float | None
) -> tuple["Radargram", float | None]:
    """Read a file and show its warnings. Return it with the pulse's period, if one was given."""
    from storage.formats.radar.reader import read_radargram
    from survey_model.errors import InputError

    radargram = read_radargram(file, channel=channel, line=line, dt_ns=dt_ns)
    for warning in radargram.warnings:
        typer.echo(f"warning: {radargram.name}: {warning}", err=True)
    highest = 500 / radargram.dt_ns
    lowest = 4 * highest / radargram.samples.shape[1]
    if pulse_mhz is not None and not lowest <= pulse_mhz <= highest:
        raise InputError(f"--pulse-mhz must be from {lowest:.3g} to {highest:.4g} for the samples of {radargram.name}")
    return radargram, None if pulse_mhz is None else 1000 / pulse_mhz
