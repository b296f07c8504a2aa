"""The tables of the water balance and the probes."""

from survey_model.results import Table

_TIME = {"time_s": "The middle of the pass: UTC, in seconds since 1970"}
XY = {"x_m": "x in the site's coordinates", "y_m": "y in the site's coordinates"}

WATER_BALANCE = Table(
    "water_balance",
    "A row for each pass: the water applied since the baseline against the water stored, as means along the line",
    _TIME
    | {
        "source": "What gave the applied water: flux_map, flow, flow_and_flux_map or nominal, with or without rain",
        "applied_mm": "Water applied",
        "stored_mm": "Storage change measured by the radar",
        "stored_low_mm": "Lower end of its 95% interval",
        "stored_high_mm": "Upper end of its 95% interval",
        "residual_mm": "Applied minus stored and drained: unmeasured drainage, sideways flow, evaporation and error",
        "recovered": "Stored plus drained, divided by applied",
        "pattern_correlation": "Correlation of stored with applied water along the line, where the flux varies",
        "flags": "Quality flags",
        "drained_mm": "Outflow measured at the drain; empty where there is no record of it",
    },
    {
        "position_m": "Distance from the profile's start",
        "applied_mm": "Water applied there",
        "stored_mm": "Storage change measured by the radar there",
    },
)

PROBE_ARRIVALS = Table(
    "probe_arrivals",
    "A row for each probe: when the water first reached it",
    {"probe": "The probe's name"}
    | XY
    | {
        "depth_m": "The probe's depth",
        "theta_initial": "θ before the water arrived",
        "arrival_s": "When θ had risen by probe_rise: UTC, in seconds since 1970",
        "elapsed_min": "The arrival time, in minutes after the first trace",
        "speed_m_min": "The wetting front's speed from the next probe above",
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
        "difference": "Radar minus probes",
        "rmse": "RMS of the differences so far, without those in frozen soil",
        "probes": "How many probes have a weight",
        "flags": "frozen, or probes_far if most of that soil is farther from a probe than that depth",
    },
)

TABLES = (WATER_BALANCE, PROBE_ARRIVALS, PROBE_COMPARISON)
