"""A 95% interval must hold the true velocity about that often, and be narrow enough to use.

The synthetic cases have exact distances and uniform ground, so the model's error is set to zero.
"""

import csv

import numpy as np
import pytest

from geophysics.petrophysics import Relation
from geophysics.signal.filters import analytic
from geophysics.velocity.moveout import Moveout, fit_picks
from interpretation.velocity.diffraction import analyse_diffraction, prepare_line
from interpretation.velocity.gather import analyse_gather
from interpretation.velocity.options import DiffractionOptions, GatherOptions
from interpretation.velocity.traces import RecordedTraces
from survey_model.base import C_M_NS
from tests.support.gathers import random_gather
from tests.support.pulses import radargram
from wetfront import diffraction_velocity, gather_velocities, read_sections


def assert_honest(found, widest):
    """`found` holds (estimate, true velocity). The median standard error must be under `widest`, as a share."""
    held = [abs(one.velocity_m_ns - true) < 1.96 * one.velocity_error_m_ns for one, true in found]
    theta = [abs(one.theta - Relation().theta(true)) < 1.96 * one.theta_error for one, true in found]
    width = np.median([one.velocity_error_m_ns / true for one, true in found])
    print(f"{len(found)} cases: v held {np.mean(held):.3f}, θ held {np.mean(theta):.3f}, median error {width:.3f}")
    assert min(np.mean(held), np.mean(theta)) >= 0.92
    assert width < widest


def traces_of(gather):
    return RecordedTraces("gather", gather.samples, gather.dt_ns, None, None, gather.offset_m[0], "", gather.offset_m)


def rough_picks(rng, distance_m, time_ns, period_ns, count):
    """Points on some lobe of an event, by a hand that wavers by a tenth of a period."""
    at = np.linspace(0, len(distance_m) - 1, count).round().astype(int)
    error_ns = period_ns * (rng.uniform(-0.4, 0.4) + rng.normal(0, 0.1, count))
    return np.column_stack([distance_m[at], time_ns[at] + error_ns]).tolist()


@pytest.mark.parametrize("kind", ["ground", "reflection", "diffraction"])
def test_the_scatters_part_is_neither_too_small_nor_too_large(kind):
    rng, true, held = np.random.default_rng(0), Moveout(kind, 0.1, 3.0, 0.5, 0, 0.2 * (kind == "diffraction")), []
    for _ in range(150):
        distance_m = np.linspace(-0.6 if kind == "diffraction" else 0.2, 1, rng.integers(4, 40))
        time_ns = true.time_ns(distance_m) + rng.normal(0, rng.uniform(0.05, 0.2), len(distance_m))
        fit = fit_picks(true, distance_m, time_ns, 0.1)
        held.append(abs(fit.curve.velocity_m_ns - 0.1) < 1.96 * fit.scatter_m_ns)
    print(f"{kind}: held {np.mean(held):.3f}")
    assert 0.91 < np.mean(held) < 0.99


def test_automatic_fits():
    waves, echoes = [], []
    for gather in map(random_gather, range(2000, 2060)):
        result = analyse_gather(traces_of(gather), GatherOptions(model_error_percent=0))
        for one in (one for one in result.estimates if not one.warnings):
            t0_ns = one.time_ns - gather.zero_ns
            waves += [(one, gather.speed)] * (one.kind == "ground")
            echoes += [
                (one, v) for t0, v in gather.layers if one.kind == "reflection" and abs(t0 - t0_ns) < gather.period_ns
            ]
    assert len(waves) > 50 and len(echoes) > 120
    assert_honest(waves, 0.02)
    assert_honest(echoes, 0.04)


@pytest.mark.parametrize("snap", [False, True])
def test_reflections_picked_by_hand(snap):
    rng, found = np.random.default_rng(1), []
    for gather in map(random_gather, range(3000, 3050)):
        t0_ns, speed = gather.layers[1]
        time_ns = gather.zero_ns + np.hypot(t0_ns, gather.offset_m / speed)
        points = rough_picks(rng, gather.offset_m, time_ns, gather.period_ns, rng.integers(2, 8))
        options = GatherOptions(picks=[{"kind": "reflection", "points": points}], snap=snap, model_error_percent=0)
        found.append((analyse_gather(traces_of(gather), options).estimates[0], speed))
    assert_honest(found, 0.03)


def random_diffraction(rng):
    """A point under a noisy line with direct waves, a level bed, and a second diffraction whose limb may cross."""
    period_ns, speed = 1000 / rng.choice([100, 400, 1000]), rng.uniform(0.06, 0.15)
    wavelength_m = speed * period_ns
    position_m = wavelength_m * np.linspace(0, 24, rng.integers(120, 300))
    separation_m, zero_ns = wavelength_m * rng.uniform(0.5, 1.5), period_ns * rng.uniform(2, 3)
    level = np.ones(len(position_m))
    events = [(level * separation_m / C_M_NS, 3.0), (level * separation_m / speed, 2.0), (level * 9 * period_ns, 0.5)]
    for aside, size in ((rng.uniform(3, 8), 0.5), (0, 1.0)):
        apex_m, depth_m = wavelength_m * (12 + aside), wavelength_m * rng.uniform(1.5, 5)
        time_ns = sum(np.hypot(position_m - apex_m + side * separation_m / 2, depth_m) for side in (-1, 1)) / speed
        events.append((time_ns, size * (time_ns.min() / time_ns) ** 4))
    shape = {"dt_ns": period_ns / 12, "samples": 240, "period_ns": period_ns}
    samples = radargram([(zero_ns + at_ns, size) for at_ns, size in events[:3]], **shape)
    echoes = radargram([(zero_ns + at_ns, size) for at_ns, size in events[3:]], **shape)
    samples += (analytic(echoes) * np.exp(1j * rng.uniform(0, 6.3))).real + rng.normal(0, 0.04, samples.shape)
    traces = RecordedTraces("line", samples, shape["dt_ns"], position_m, separation_m, 0.0)
    return traces, zero_ns + time_ns, speed, period_ns


@pytest.mark.parametrize("way", ["dragged", "dragged and left", "picked"])
def test_diffractions(way):
    rng, found = np.random.default_rng(2), []
    for _ in range(25):
        traces, time_ns, speed, period_ns = random_diffraction(rng)
        near = time_ns < time_ns.min() + 1.5 * period_ns
        apex = np.array([traces.position_m[time_ns.argmin()], time_ns.min()])
        apex += rng.uniform(-0.3, 0.3, 2) * (speed * period_ns, period_ns)
        given = {"apex": apex.tolist(), "velocity_m_ns": speed * rng.uniform(0.8, 1.25)}
        if way == "picked":
            given = {"picks": rough_picks(rng, traces.position_m[near], time_ns[near], period_ns, 7)}
        options = DiffractionOptions(**given, snap=way == "dragged", model_error_percent=0)
        found.append((analyse_diffraction(traces, options).estimate, speed))
    assert_honest(found, 0.05 if way == "dragged" else 0.15)


def test_pipes_in_a_full_wave_model(shared):
    folder, speed, found, depths = shared / "reference/pipes", C_M_NS / 20**0.5, [], []
    sections = {section.profile: section for section in read_sections(folder / "index.csv")}
    for pipe in csv.DictReader((folder / "truth.csv").read_text().splitlines()):
        section, depth_m = sections[pipe["profile"]], float(pipe["top_depth_m"])
        zero_ns = prepare_line(RecordedTraces.of_section(section), DiffractionOptions()).time_zero_ns
        apex = float(pipe["position_m"]), zero_ns + 2 * np.hypot(depth_m, 0.07) / speed
        one = diffraction_velocity(section, apex, 0.08, radius_m=float(pipe["diameter_m"]) / 2).estimate
        found.append((one, speed))
        depths.append(abs(one.depth_m - depth_m) < 1.96 * one.depth_error_m)
    assert_honest(found, 0.08)
    assert np.mean(depths) >= 0.9


def test_a_reflection_under_a_capillary_fringe_has_a_wider_error_that_reaches_the_truth(shared):
    result = gather_velocities(shared / "reference/tank/data/C000_CMP2.DT1", relation="ferre")
    base = min((one for one in result.estimates if one.kind == "reflection"), key=lambda one: abs(one.depth_m - 0.6))
    assert 0.02 < abs(base.theta - 0.1765) < 1.96 * base.theta_error
