"""The satellite fixes of a hand-pulled run, and where they put its traces."""

import numpy as np

from storage.db.log import Log
from survey_model.base import Floats
from survey_model.records import Kind

PLACE_COLUMNS = ("latitude_deg", "longitude_deg", "altitude_m")
LONGEST_GAP_S = 3.0


def read_tracks(log: Log, run: str) -> dict[tuple[int, str], Floats]:
    """Return, by cycle and profile, the fixes along the valid attempt: rows of UTC time and `PLACE_COLUMNS`."""
    tracks = {}
    for record in log.read(run, kind=Kind.EVENT, label="fixes"):
        if "fixes" in record.body:  # or else it is damaged
            rows = [[fix[name] for name in ("time_s", *PLACE_COLUMNS)] for fix in record.body["fixes"]]
            tracks[record.cycle, record.profile, record.attempt] = np.array(rows, float)
    valid_attempts = log.valid_attempts(run) if tracks else {}
    return {key: tracks[*key, attempt] for key, attempt in valid_attempts.items() if (*key, attempt) in tracks}


def places_at(track: Floats | None, time_s: Floats) -> Floats:
    """Return `PLACE_COLUMNS` at each time, between the fixes on either side. Beyond them, or in a gap, they are NaN."""
    if track is None:
        return np.full((len(time_s), len(PLACE_COLUMNS)), np.nan)
    fixed_s, latitude, longitude, altitude = track[np.argsort(track[:, 0], kind="stable")].T
    columns = (latitude, np.unwrap(longitude, period=360), altitude)
    places = np.column_stack([np.interp(time_s, fixed_s, column) for column in columns])
    places[:, 1] -= 360 * np.round(places[:, 1] / 360)
    ends_s = np.concatenate([[-np.inf], fixed_s, [np.inf]])
    gap_s = ends_s[np.searchsorted(fixed_s, time_s) + 1] - ends_s[np.searchsorted(fixed_s, time_s, "right")]
    places[gap_s > LONGEST_GAP_S] = np.nan
    return places
