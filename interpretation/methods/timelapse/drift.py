"""Time zero from pass to pass, by the first lobe of a profile's stacked trace.

The lobe moves with the radar's drift, and also a little with the surface's wetness. While a thin wet layer guides the
ground wave, it can merge with that wave and move by most of a period. So there are two estimates. One adds up the
lobe's steps, and goes by the trend while the pulse is changing shape. The other reads the lobe's time directly, once
the pulse has settled. They are weighed by their errors, together with the gathers' own time zero.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from geophysics.signal.filters import peak_between
from geophysics.time_zero.direct_arrival import Lobe, slowness_gain_ns_m
from interpretation.methods.timelapse.scan import Scan
from survey_model.base import C_M_NS

_LOBE_TO_PEAK = 0.6
"""Periods from a short pulse's first flank to its envelope's peak."""
_CLIPPED_LOBE_PERIODS = 0.05
"""Standard error of a clipped lobe's shift. Its true height is unknown, so its fading can't be told from a delay."""

Estimate = tuple[float, float]
"""A time and its standard error, in ns."""


@dataclass(frozen=True)
class Witness:
    """Time zero as a cycle's gathers saw it."""

    time_zero_ns: float
    error_ns: float
    by_air: bool


@dataclass(frozen=True)
class Marker:
    time_ns: float
    height: float
    error_ns: float
    pulse_height: float
    """Of the greatest lobe that closely follows."""
    clipped: bool

    @classmethod
    def of(cls, lobe: Lobe, scan: Scan) -> "Marker":
        lobes, period_ns = scan.lobes, scan.grid.period_ns
        following = (abs(other.height) for other in lobes if 0 <= other.time_ns - lobe.time_ns < 1.4 * period_ns)
        return cls(*lobe, max(following), scan.is_clipped(lobe))


@dataclass(frozen=True)
class Drift:
    first: Marker
    first_zero_ns: float
    first_error_ns: float
    first_witness: Witness | None
    rides: bool
    """Whether the lobe is the ground wave's own, which comes later as the surface wets."""
    wander_ns: float
    """How far wetting may move the lobe otherwise."""
    last: Marker
    stepped_ns: float
    """Time zero as the sum of the steps."""
    time_zero_ns: float
    error_ns: float = 0.0
    """Of the change since the baseline."""
    stepped_error_ns: float = 0.0
    trend_ns: float = 0.0
    steps: float = 0.0
    """How many clean steps the trend rests on."""
    restless_ns: float = 0.0
    """How far clean steps have lately strayed from the trend."""
    unsettled: float = 0.0
    """How much the pulse has lately changed."""

    @property
    def lead_ns(self) -> float:
        return self.first_zero_ns - self.first.time_ns

    def surface_gain_ns_m(self, surface_ns_m: float) -> float:
        """Return roughly how much slower the surface has become, from the fading of the direct waves."""
        by_lobe = slowness_gain_ns_m(math.log(self.first.height / self.last.height), surface_ns_m, self.rides)
        if self.rides or not self.first_witness or self.first_witness.by_air:
            return by_lobe
        # Under a shield the first lobe fades by more than an air wave would, and the pulse by less than a ground wave.
        by_pulse = slowness_gain_ns_m(math.log(self.first.pulse_height / self.last.pulse_height), surface_ns_m, True)
        return math.sqrt(max(by_lobe, 0) * max(by_pulse, 0))


def start_drift(
    scan: Scan,
    witness: Witness | None,
    sounded: bool,
    given_ns: float | None,
    lead_ns: float | None,
    surface_ns_m: float,
) -> Drift:
    """Take time zero from the best source: the user, the gathers, an earlier run's lead, or the pulse's own start."""
    period_ns, offset_m, lobes = scan.grid.period_ns, scan.grid.antennas.offset_m, scan.lobes
    # Wetting would drown so faint a lobe, so the ground wave's is the better marker.
    faint = len(lobes) > 1 and abs(lobes[0].height) < 0.1 * abs(lobes[1].height) and lobes[0].error_ns > period_ns / 100
    lobe = lobes[faint]
    marker = Marker.of(lobe, scan)
    # Time zero if the lobe came through the air, and how much earlier if it came through the ground.
    latest_ns = lobe.time_ns + _LOBE_TO_PEAK * period_ns - offset_m / C_M_NS
    lag_ns = offset_m * (float(np.nan_to_num(surface_ns_m, nan=8)) - 1 / C_M_NS)
    alone = faint or (sounded and not witness) or _is_one_pulse(scan, lobe, lag_ns)
    # Nothing arrives before the pulse has left: such a gather took a shallow reflection for a direct wave.
    if witness and witness.time_zero_ns > latest_ns + (0.7 if witness.by_air else 0.4) * period_ns:
        witness, alone, lag_ns = None, True, max(lag_ns, offset_m * (8 - 1 / C_M_NS))

    if given_ns is not None:
        zero_ns, error_ns = given_ns, 0.02 * period_ns
    elif witness and witness.by_air:
        zero_ns, error_ns = witness.time_zero_ns, witness.error_ns
    elif witness:
        # A shield brings the ground wave's intercept forward and holds the first lobe back, by about as much.
        miss_ns = latest_ns - alone * lag_ns - witness.time_zero_ns
        zero_ns = witness.time_zero_ns + min(miss_ns / 2, 0.2 * period_ns)
        # An intercept later than the lobe allows has been pulled by a shallow echo.
        pulled_ns = max(-miss_ns - 0.1 * period_ns, 0)
        # So may one whose pulse dwarfs its first lobe, which under a shield has about a third of the pulse's height.
        dwarfed = (not alone) * float(np.clip((0.28 - abs(marker.height) / marker.pulse_height) / 0.05, 0, 1))
        doubt_ns = min(1.5 * pulled_ns + dwarfed * lag_ns / 2, lag_ns + pulled_ns)
        error_ns = math.hypot(0.6 * witness.error_ns, miss_ns / 4, doubt_ns)
    elif lead_ns is not None:
        zero_ns, error_ns = lobe.time_ns + lead_ns, 0.08 * period_ns
    else:
        zero_ns, error_ns = latest_ns - alone * lag_ns / 2, math.hypot(0.1 * period_ns, alone * lag_ns / 2)

    start = np.abs(scan.recorded.mean(axis=0))
    if start[0] > 0.2 * start.max() and given_ns is None:
        # The record begins inside the pulse, so its first lobe isn't the pulse's.
        error_ns = math.hypot(error_ns, period_ns)

    late_ns = latest_ns - zero_ns
    by_air = witness is not None and witness.by_air
    rides = late_ns > max(lag_ns / 2, 0.2 * period_ns) if by_air else alone
    wander_ns = 0.03 * period_ns if by_air and not rides else math.hypot(0.06 * period_ns, late_ns * (not rides))
    if error_ns > 0.15 * period_ns:
        wander_ns = math.hypot(wander_ns, lag_ns / 2)
    return Drift(marker, zero_ns, error_ns, witness, bool(rides), wander_ns, marker, zero_ns, zero_ns)


def follow_drift(drift: Drift, scan: Scan, witness: Witness | None, surface_ns_m: float, wetter: bool) -> Drift:
    """Return time zero for the next pass. `wetter` tells whether the ground had gained water by the last one."""
    period_ns = scan.grid.period_ns
    marker = _find_marker(drift, scan)
    drift = _step(drift, marker, period_ns)
    estimates = [(drift.stepped_ns, drift.stepped_error_ns)]
    if marker:
        estimates.append(_read(drift, marker, scan, surface_ns_m, wetter))
    first = drift.first_witness
    if witness and first and witness.by_air == first.by_air and (witness.by_air or drift.rides):
        share = 0.08 if witness.by_air else 0.15 + 2 * drift.unsettled
        seen_ns = witness.time_zero_ns - first.time_zero_ns + drift.first_zero_ns
        estimates.append((seen_ns, math.hypot(witness.error_ns, share * period_ns)))
    times_ns, errors_ns = np.transpose(estimates)
    errors_ns = np.hypot(errors_ns, 0.002 * period_ns)
    # One that is far from the best of them has taken something else for its marker.
    best = errors_ns.argmin()
    weights = errors_ns**-2.0 / (1 + ((times_ns - times_ns[best]) / (3 * np.hypot(errors_ns, errors_ns[best]))) ** 4)
    zero_ns = float(weights @ times_ns / weights.sum())
    scatter = float(weights @ (times_ns - zero_ns) ** 2 / weights.sum())
    noise_ns = marker.error_ns if marker else 0.0
    if drift.first.clipped or drift.last.clipped:
        noise_ns = math.hypot(noise_ns, _CLIPPED_LOBE_PERIODS * period_ns)
    return replace(drift, time_zero_ns=zero_ns, error_ns=math.sqrt(1 / weights.sum() + scatter / 2 + noise_ns**2))


def _find_marker(drift: Drift, scan: Scan) -> Marker | None:
    """Take the earliest lobe of the right sign that is neither too early to be real nor too faint."""
    earliest_ns = drift.time_zero_ns - drift.lead_ns - 0.5 * scan.grid.period_ns - 3 * drift.restless_ns
    for lobe in scan.lobes:
        unchanged = abs(lobe.height / drift.last.height - 1) < 0.2
        if lobe.height / drift.first.height > (0.15 if drift.rides else 0.03):
            drying = drift.rides and abs(lobe.height) > abs(drift.first.height)
            if lobe.time_ns > earliest_ns or unchanged or drying:
                return Marker.of(lobe, scan)
    return None


def _step(drift: Drift, marker: Marker | None, period_ns: float) -> Drift:
    """Share the marker's surprise between the radar and the ground, by how far each might have moved it."""
    radar_ns = abs(drift.trend_ns) / 4 + drift.restless_ns + period_ns * (0.002 + 0.03 / (1 + drift.steps) ** 3)
    last, expected_ns = drift.last, drift.stepped_ns + drift.trend_ns
    if marker is None:
        error_ns = drift.stepped_error_ns + radar_ns
        moved = replace(last, time_ns=last.time_ns + drift.trend_ns)
        return replace(
            drift, last=moved, stepped_ns=expected_ns, stepped_error_ns=error_ns, trend_ns=0.95 * drift.trend_ns
        )
    noise_ns = math.hypot(marker.error_ns, last.error_ns)
    change = abs(math.log(marker.height / last.height)) + abs(math.log(marker.pulse_height / last.pulse_height)) / 2
    change = max(change - 8 * noise_ns / period_ns - 0.005, 0)
    surprise_ns = marker.time_ns - last.time_ns - drift.trend_ns
    # A pulse that has kept its shape has only been shifted, however far.
    radar_ns += abs(surprise_ns) * max(1 - change / 0.04, 0) * (drift.unsettled < 0.04)
    ground_ns = change * min(10 * drift.wander_ns, 0.5 * period_ns)
    share = radar_ns**2 / (radar_ns**2 + ground_ns**2)
    clean = share * (abs(surprise_ns) < (0.15 if drift.steps > 1.5 else 0.4) * period_ns)
    strayed = max(surprise_ns**2 - 4 * noise_ns**2, 0) if change < 0.04 and drift.steps else drift.restless_ns**2
    return replace(
        drift,
        last=marker,
        stepped_ns=expected_ns + share * surprise_ns,
        stepped_error_ns=drift.stepped_error_ns + math.sqrt(share) * ground_ns + (1 - share) * noise_ns / 2,
        trend_ns=(0.95 + 0.05 * share) * drift.trend_ns + clean * surprise_ns / min(1 + drift.steps, 3),
        steps=drift.steps + share,
        restless_ns=math.sqrt(0.7 * drift.restless_ns**2 + 0.3 * strayed),
        unsettled=max(change, drift.unsettled / 3),
    )


def _read(drift: Drift, marker: Marker, scan: Scan, surface_ns_m: float, wetter: bool) -> Estimate:
    period_ns, first = scan.grid.period_ns, drift.first
    faded = math.log(first.height / marker.height)
    ride_ns = drift.rides * scan.grid.antennas.offset_m * slowness_gain_ns_m(faded, surface_ns_m, ground_wave=True)
    # Wetter soil weakens the direct wave. One that has swollen is being guided by a thin wet layer.
    swollen = max(math.log(marker.pulse_height / first.pulse_height), 0) * wetter
    guided_ns = (swollen + drift.unsettled / 2) * min(drift.wander_ns**2 / (0.015 * period_ns), period_ns)
    error_ns = math.hypot(drift.wander_ns * min(abs(faded), 1), 0.15 * ride_ns, guided_ns)
    return marker.time_ns + drift.lead_ns - ride_ns, error_ns


def _is_one_pulse(scan: Scan, lobe: Lobe, lag_ns: float) -> bool:
    """One short pulse may be the air wave or the ground wave. Two that overlap start with the air wave."""
    stack, period = np.abs(scan.recorded.mean(axis=0)), scan.grid.period_ns / scan.dt_ns
    start = lobe.time_ns / scan.dt_ns
    peak, height = peak_between(stack, start, start + 1.5 * period + lag_ns / scan.dt_ns)
    tail = np.interp(peak + 0.7 * period, np.arange(len(stack)), stack)
    return bool(peak - start < 0.7 * period and tail < 0.35 * height)
