"""The hydraulics method's own tables, followed by those of the methods that measure the water."""

from interpretation.interval_columns import ranged
from interpretation.methods import time_shift, timelapse
from survey_model.results import Table

_STRETCH = {"stretch": "The part of the line, from 1"}
_LAYER = _STRETCH | {"layer": "From 1 at the surface"}
_TIME = {"time_s": "UTC, in seconds since 1970"}
_FLAGS = {"flags": "Quality flags"}

PARAMETERS = Table(
    "hydraulic_parameters",
    "A row for each van Genuchten–Mualem parameter, as estimated after each pass",
    _LAYER
    | _TIME
    | {
        "parameter": "theta_r, theta_s, alpha_per_m, n or ks_mm_min",
        "value": "The most probable value; empty if the model doesn't fit",
        "low": "Lower end of its 95% interval",
        "high": "Upper end of its 95% interval",
        "prior_low": "Lower end of the prior's 95% interval",
        "prior_high": "Upper end of the prior's 95% interval",
    }
    | _FLAGS,
)

FIT = Table(
    "hydraulic_fit",
    "A row for each pass: how well the flow model fits, and when water leaves through the floor",
    _STRETCH
    | _TIME
    | ranged("measured", "_mm", "The radar's storage change, as a mean over the stretch")
    | {"modelled_mm": "The model's storage change", "misfit": "RMS residual, in standard errors"}
    | ranged("supply_factor", "", "The water that reached the stretch, over the water that was stated")
    | ranged("breakthrough", "_s", "When 1 mm has left through the floor: UTC, in seconds since 1970")
    | _FLAGS
    | {"note": "What a flag means here, and what to do"},
)

FORECAST = Table(
    "forecast",
    "After each pass, a row for each coming minute under the known supply. Amounts count from the first pass",
    _STRETCH
    | _TIME
    | {"applied_mm": "The supply that is assumed"}
    | ranged("storage_change", "_mm", "Water gained above the reflector, or above the deepest row that is fitted")
    | ranged("front_depth", "_m", "The wetting front; empty before wetting and after breakthrough")
    | ranged("drained", "_mm", "Water that has left through the floor")
    | _FLAGS,
)

SCORES = Table(
    "forecast_scores",
    "For each pass, a row for each of some earlier forecasts of its storage change",
    _STRETCH
    | _TIME
    | {"forecast_cycle": "The cycle after which the forecast was made", "lead_s": "How far ahead it looked"}
    | ranged("forecast", "_mm", "What it said")
    | {
        "measured_mm": "What the radar then measured",
        "error_mm": "Forecast minus measured",
        "flags": "outside_interval, or supply_changed if the water applied wasn't as assumed",
    },
)

RETENTION = Table(
    "retention_curve",
    "θ(h), as estimated after each pass",
    _LAYER
    | {"suction_m": "The negative of the pressure head"}
    | ranged("theta", "", "Water content")
    | {"flags": "extrapolated, outside the range of θ that the experiment has visited"},
)

CONDUCTIVITY = Table(
    "conductivity_curve",
    "K(θ), as estimated after each pass",
    _LAYER
    | {"theta": "Water content"}
    | ranged("conductivity", "_mm_min", "Hydraulic conductivity")
    | {"flags": "extrapolated, outside the range of θ in which the experiment has moved water"},
)

CORRELATIONS = Table(
    "hydraulic_correlations",
    "The correlation of each pair of parameters, in the coordinates of the fit, as estimated after each pass",
    _LAYER
    | {"parameter": "One of the pair", "other_layer": "The other's layer", "other_parameter": "The other"}
    | {"correlation": "From −1 to 1"},
)

HYDRUS = Table(
    "hydrus",
    "The latest estimates in the order of HYDRUS's soil table, for lengths in cm and times in days",
    _LAYER
    | {"Qr": "θr", "Qs": "θs", "Alpha": "α, in 1/cm", "n": "n", "Ks": "In cm/day", "l": "Pore connectivity"}
    | _FLAGS,
)

MODELLED_THETA = Table(
    "modelled_theta",
    "The model's θ against depth at each pass, as estimated after that pass",
    _STRETCH | _TIME | {"depth_m": "The middle of a cell"} | ranged("theta", "", "Water content"),
)

OWN_TABLES = (PARAMETERS, FIT, FORECAST, SCORES, RETENTION, CONDUCTIVITY, CORRELATIONS, HYDRUS, MODELLED_THETA)
TABLES = tuple({table.name: table for table in (*OWN_TABLES, *timelapse.TABLES, *time_shift.TABLES)}.values())
