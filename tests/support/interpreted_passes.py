"""Interpreted passes over ground that is known exactly, for the parts that follow from the picks."""

import numpy as np

from geophysics.petrophysics import Relation
from interpretation.methods.timelapse.products.derive import derive
from interpretation.methods.timelapse.products.interpreted_pass import InterpretedPass
from interpretation.methods.timelapse.products.maps import CycleMap
from interpretation.methods.timelapse.settings import Settings
from interpretation.trace_faults import faults_of
from interpretation.water.account import WaterAccount
from survey_model.section import Layout, Section
from tests.support.pulses import radargram

START_S = 1.7e9
DRY_M_NS, WET_M_NS, DEPTH_M, ZERO_NS = 0.14, 0.09, 0.6, 2.0
POSITION_M = np.linspace(0, 1.2, 121)
FERRE = Relation(name="ferre")


class Products:
    """The water account, images and maps, fed with interpreted passes in place of the estimator's."""

    def __init__(self, profiles=("A",), relation=FERRE, **settings):
        self.settings, self.layout = Settings(**settings), Layout(dict.fromkeys(profiles, "cop"))
        self.account, self.features, self.cycle_map = WaterAccount(self.settings, relation), {}, CycleMap()
        self.observe = self.account.observe

    def feed(self, interpreted):
        self.account.note_start(interpreted.section)
        context = self.features, self.cycle_map, self.layout, self.settings.migration
        results, relation = self.account.feed(interpreted.water()), self.account.relation(interpreted.time_s)
        self.features[interpreted.section.profile], derived = derive(interpreted, *context, relation, retaken=False)
        return results + derived

    def finish(self):
        return self.account.arrivals() + self.cycle_map.flush()


def make_pass(cycle, front_m=0.0, profile="A", start_m=(0, 0), heading=(1, 0), points_m=(), slope=0.0, **columns):
    """A pass a minute, over a wet layer and a base. `points_m` are scatterers at (x, y, depth) in dry soil."""
    count = len(POSITION_M)
    front_m = np.broadcast_to(front_m, count)
    xyz_m = np.column_stack((start_m + np.outer(POSITION_M, heading), slope * POSITION_M))
    base_ns = 2 * (front_m / WET_M_NS + (DEPTH_M - front_m) / DRY_M_NS)
    front_ns, speed = 2 * front_m / WET_M_NS, 2 * DEPTH_M / base_ns
    events = [(ZERO_NS + base_ns, 1.0), (ZERO_NS + front_ns, 0.5 * (front_m > 0))]
    for x_m, y_m, depth_m in points_m:
        distance_m = np.linalg.norm(xyz_m - (x_m, y_m, -depth_m), axis=1)
        events.append((ZERO_NS + 2 * distance_m / DRY_M_NS, 0.3 * (0.3 / distance_m) ** 2))
    traces = radargram(events, noise=0.02, seed=cycle)
    time_s, zeros = np.full(count, START_S + 60.0 * cycle), np.zeros(count)
    section = Section(profile, "cop", cycle, traces, 0.1, POSITION_M, zeros, xyz_m, xyz_m, time_s, zeros.astype(int))
    theta, wet = FERRE.theta(speed), np.where(front_m > 0, 1, np.nan)
    stored_mm = 1000 * DEPTH_M * (theta - FERRE.theta(DRY_M_NS))
    rows = {
        "theta_bulk": theta,
        "theta_bulk_low": theta - 0.005,
        "theta_bulk_high": theta + 0.005,
        "storage_change_mm": stored_mm,
        "storage_change_low_mm": stored_mm - 1,
        "storage_change_high_mm": stored_mm + 1,
        "velocity_m_ns": speed,
        "reflector_depth_m": zeros + DEPTH_M,
        "front_depth_m": wet * front_m,
        "front_ns": wet * (ZERO_NS + front_ns),
        "front_speed_m_min": wet * front_m / max(cycle, 1),
        "wetted_velocity_m_ns": wet * WET_M_NS,
    }
    return InterpretedPass(
        section,
        ZERO_NS,
        1.0,
        DEPTH_M,
        rows | {name: zeros + value for name, value in columns.items()},
        faults_of(section),
    )


def rows_of(results, table):
    return [row for result in results if result.table == table for row in result.rows()]


def arrays_of(results, table):
    (arrays,) = (result.arrays for result in results if result.table == table)
    return arrays
