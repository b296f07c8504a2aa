"""The tables of the water balance and the probes."""

from survey_model.results import Table

_TIME = {"time_s": "The middle of the pass: UTC, in seconds since 1970"}
XY = {"x_m": "Place on the site", "y_m": "Place on the site"}

WATER_BALANCE = Table(
    "water_balance",
    "A row for each pass: the water applied since the baseline against the water stored, as means along the line",
    _TIME
    | {
        "source": "What gave the applied water: flux_map, flow, flow_and_flux_map or nominal, with or without rain",
        "applied_mm": "Water applied",
        "stored_mm": "Water that the radar finds",
        "stored_low_mm": "Lower end of its 95% interval",
        "stored_high_mm": "Upper end of its 95% interval",
        "residual_mm": "Applied less stored: drainage, sideways flow, evaporation and error",
        "recovered": "Stored over applied",
        "pattern_correlation": "Of stored with applied water along the line, where the flux varies",
        "flags": "Doubts about the row",
    },
    {
        "position_m": "Distance from the profile's start",
        "applied_mm": "Water applied there",
        "stored_mm": "Water that the radar finds there",
    },
)

PROBE_ARRIVALS = Table(
    "probe_arrivals",
    "A row for each probe: when the water first reached it",
    {"probe": "Its name"}
    | XY
    | {
        "depth_m": "Its depth",
        "theta_initial": "Its reading before the water came",
        "arrival_s": "When it had gained probe_rise: UTC, in seconds since 1970",
        "elapsed_min": "The same, after the first trace",
        "speed_m_min": "Of the water, from the next probe above",
        "bypassed": "The probes above it that were still dry then",
        "flags": "wet_before_shallower, not_reached or frozen",
    },
)

PROBE_COMPARISON = Table(
    "probe_comparison",
    "A row for each pass: the radar's mean θ against the probes', each weighted by the soil that is nearest to it",
    _TIME
    | {
        "theta_radar": "The radar's mean θ along the line",
        "theta_radar_low": "Lower end of its 95% interval",
        "theta_radar_high": "Upper end of its 95% interval",
        "theta_probes": "The probes' mean over the soil under the line, down to the same depth",
        "difference": "Radar less probes",
        "rmse": "Of the differences so far, without those in frozen soil",
        "probes": "How many probes have a weight",
        "flags": "frozen, or probes_far if most of that soil is farther from a probe than that depth",
    },
)

TABLES = (WATER_BALANCE, PROBE_ARRIVALS, PROBE_COMPARISON)
