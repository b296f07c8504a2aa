"""One row of an index."""

from dataclasses import dataclass
from pathlib import Path

from survey_model.section import ProfileKind


@dataclass(frozen=True)
class IndexRow:
    """One file's place in a survey. The fields after `offset_m` are optional columns. z is up."""

    file: Path
    profile: str
    kind: ProfileKind
    cycle: int
    time_s: float
    x0_m: float
    y0_m: float
    x1_m: float
    y1_m: float
    """The antennas' midpoint at the first and the last trace."""
    offset_m: float | None
    """The antennas' separation; of a gather, the first; in boreholes, horizontal. None takes the file's."""
    z0_m: float | None = None
    z1_m: float | None = None
    """The ground's elevation at the first and the last trace; of a `zop` both antennas', of a `vrp` the receiver's."""
    elevations: Path | None = None
    """A table of `position_m` and `z_m` along the line."""
    antenna_height_m: float | None = None
    antenna_mhz: float | None = None
    azimuth_deg: float | None = None
    """From transmitter to receiver, clockwise from +Y. Left out it is 0, or for a WARR the way its midpoint moves."""
    step_m: float | None = None
    dt_ns: float | None = None
    """These overrule the file's header."""
    channel: int | None = None
    line: str | None = None
    """The channel of a file that has several, from 0; the line of a GPZ."""
    tx_x_m: float | None = None
    tx_y_m: float | None = None
    tx_z_m: float | None = None
    rx_x_m: float | None = None
    rx_y_m: float | None = None
    """The wells of a `zop`; the transmitter and the well of a `vrp`."""
    traces: Path | None = None
    """A table with each trace's own geometry, time and flags, as an export writes. It overrules the rest."""
    reverse: bool = False
    """Not a column: True where the row runs against its profile's first row, so that its traces are turned round."""
