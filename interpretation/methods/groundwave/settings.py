from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from geophysics.petrophysics import Relation
from interpretation.method import FromFile
from storage.formats.tables.tabular import read_table
from survey_model.base import Model
from survey_model.errors import InputError
from survey_model.results import Table


class Sample(Model):
    """A water content measured some other way. One without a cycle is compared with every cycle."""

    name: str = Field("", max_length=200)
    x_m: float
    y_m: float
    theta: float = Field(ge=0, le=1)
    cycle: int | None = None


def read_samples(path: Path) -> list[dict[str, Any]]:
    table = read_table(path, ["x_m", "y_m", "theta"], {"x_m": ("x",), "y_m": ("y",), "name": ("sample", "id")})
    places = table.numbers("x_m", needed=True), table.numbers("y_m", needed=True)
    rows = zip(table.texts("name"), *places, table.numbers("theta"), table.integers("cycle"), strict=True)
    kept = [row for row in rows if row[3] is not None and row[0].lower() not in ("total", "sum", "mean", "average")]
    if not kept:
        raise InputError(f"{path.name} has no sample with a value of theta")
    return [dict(zip(Sample.model_fields, row, strict=True)) for row in kept]


class GroundWaveSettings(Model):
    main_settings: ClassVar[tuple[str, ...]] = ("relation", "calibration", "smoothing_m")

    relation: Relation = Field(
        Relation(name="topp"), description="Converts permittivity to water content: ferre, topp, crim:porosity=0.38…"
    )
    calibration: Literal["auto", "gather", "half-space"] = Field(
        "auto", description="gather: a CMP's slope; half-space: the waves' shapes; auto: both, unless the CMP disagrees"
    )
    smoothing_m: float | None = Field(
        None, ge=0, description="σ of a Gaussian along the traverse; by default a third of the antennas' separation"
    )
    samples: Annotated[tuple[Sample, ...], FromFile(read_samples)] = Field(
        (), max_length=10_000, description="A table of x_m, y_m, theta and optionally name and cycle, to compare with"
    )
    sample_radius_m: float = Field(
        0.5, gt=0, description="Traces within this distance of a sample or a probe are averaged"
    )
    probe_depth_m: float = Field(
        0.2, ge=0, title="Maximum probe depth", description="Probes no deeper than this count as samples"
    )
    map_cell_m: float | None = Field(
        None,
        gt=0,
        title="Map cell size",
        description="The size of a map's cells; by default the spacing of the stations and of the lines",
    )


TRAVERSES = Table(
    "groundwave",
    "Water content at each station of each traverse.",
    {
        "position_m": "Distance from the traverse's start",
        "x_m": "x of the antennas' midpoint",
        "y_m": "y of the antennas' midpoint",
        "time_s": "UTC",
        "antenna_mhz": "The antennas' frequency, or the pulse's if the file has none",
        "theta": "Mean water content of the topsoil between the antennas, m³/m³",
        "theta_error": "One standard error, of the calibration and of this trace's fit",
        "velocity_m_ns": "The ground wave's velocity",
        "permittivity": "(c/v)²",
        "travel_time_ns": "The ground wave's travel time from transmitter to receiver",
        "influence_depth_m": "½√(vS/f), with the pulse's own frequency",
        "air_wave_ns": "Time of the air wave's first lobe after the first sample, which shows the drift",
        "amplitude": "The ground wave's mean absolute amplitude",
        "theta_amplitude": "Water content from that amplitude",
        "misfit": "The share of the direct waves' energy left unexplained",
        "flags": "Quality flags",
    },
)
CALIBRATION = Table(
    "groundwave_calibration",
    "How each traverse's lag was turned into a travel time.",
    {
        "source": "`gather`, `half-space`, `both` or `none`",
        "gathers": "The gathers that were used",
        "gather_velocity_m_ns": "Velocity from the best gather's slope",
        "gather_theta": "The traverse's median θ by the gathers",
        "half_space_theta": "The traverse's median θ by the half-space solution",
        "theta_error": "One standard error, shared by the whole traverse",
        "pulse_mhz": "The frequency of the recorded pulse",
        "flags": "Quality flags",
    },
)
FIELD = Table(
    "groundwave_field",
    "The field as a whole, a row for each cycle and frequency.",
    {
        "time_s": "UTC",
        "antenna_mhz": "The antennas' frequency",
        "theta_mean": "Mean θ of all traverses",
        "theta_deviation": "Standard deviation of θ over all traverses",
        "influence_depth_m": "Mean depth of influence",
        "theta_deeper": "θ of the soil that this frequency reaches and the next higher one doesn't, where both passed",
        "amplitude_intercept": "a in θ = a + b·ln(amplitude)",
        "amplitude_slope": "b in θ = a + b·ln(amplitude)",
        "amplitude_correlation": "Correlation of θ with ln(amplitude)",
        "amplitude_fitted_to": "`samples`, if there are five or more, or else `travel_time`",
        "samples": "The number of samples compared",
        "sample_bias": "Mean of radar minus sample",
        "sample_rmse": "Root mean square of radar minus sample",
        "flags": "`weak_amplitude_relation`: the correlation is under 0.5, and `theta_amplitude` is empty; "
        "`doubtful_calibration`: a traverse's calibration is flagged; `deeper_impossible`: `theta_deeper` was under 0 or over 0.6",
    },
)
SAMPLES = Table(
    "groundwave_samples",
    "The radar beside each sample or shallow probe.",
    {
        "antenna_mhz": "The antennas' frequency",
        "sample": "The sample's name",
        "x_m": "x of the sample",
        "y_m": "y of the sample",
        "theta_sample": "The sample's θ",
        "theta_radar": "Mean θ of the traces near the sample",
        "traces": "The number of those traces",
        "flags": "`no_trace_near`",
    },
)
MAPS = Table(
    "groundwave_map",
    "A map for each cycle and frequency, smoothed over eight neighbours. Its profile is the frequency, as `900 MHz`.",
    arrays={"theta": "(x, y), NaN where no traverse passed", "x_m": "The cells' centres", "y_m": "The cells' centres"},
)
