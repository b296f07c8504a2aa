"""Each step gives the known answer on made-up ground, and refuses what it can't do."""

import numpy as np
import pytest
import xarray

import wetfront
from geophysics.signal.filters import envelope
from survey_model.base import C_M_NS
from tests.support.lines import DT_NS, PERIOD_NS, STEP_M, VELOCITY_M_NS, X_M, diffraction, line, peak
from wetfront import InputError


def zeroed(dataset):
    return wetfront.set_time_zero(dataset, 0)


def peak_times_ns(dataset):
    return dataset["amplitude"].idxmax("time_ns").to_numpy()


def strength(dataset):
    amplitude = dataset["amplitude"]
    return dataset.assign(amplitude=amplitude.copy(data=envelope(amplitude.fillna(0).to_numpy())))


def test_time_zero_follows_the_trigger_delay_and_allows_for_the_air_path():
    found = [
        float(
            wetfront.set_time_zero(line([(delay_ns + offset_m / C_M_NS, 1)], offset_m=offset_m, noise=0.002))[
                "zero_ns"
            ][0]
        )
        for delay_ns, offset_m in ((6, 0), (9.25, 0), (6, 0.9))
    ]
    assert 6 - PERIOD_NS < found[0] < 6 - PERIOD_NS / 2
    assert np.array(found) - found[0] == pytest.approx([0, 3.25, 0], abs=0.05)


def test_a_given_time_zero_moves_echoes_by_a_fraction_of_a_sample():
    moved = wetfront.set_time_zero(line([(12.03, 1)]), 2.03)
    assert moved["time_ns"][0] == 0
    assert moved["amplitude"].to_numpy() == pytest.approx(line([(10, 1)])["amplitude"][:, :379].to_numpy(), abs=0.005)


def test_drift_is_removed_trace_by_trace_and_refused_as_one_time_zero():
    drifting = line([(5 + 3 * X_M, 1)], noise=0.002)
    assert np.ptp(wetfront.set_time_zero(drifting, each_trace=True)["zero_ns"].to_numpy() - 3 * X_M) < 0.02
    with pytest.raises(InputError, match="first breaks differ too much"):
        wetfront.set_time_zero(drifting)


def test_a_gathers_time_zero_comes_from_its_air_wave():
    offset_m = 0.5 + 2 * X_M
    gather = line([(6 + offset_m / C_M_NS, 1)], 0 * X_M, offset_m, noise=0.002, kind="cmp")
    level = line([(6, 1)], noise=0.002)
    found, expected = (wetfront.set_time_zero(each)["zero_ns"][0].item() for each in (gather, level))
    assert found == pytest.approx(expected, abs=0.05)


def test_dewow_and_band_pass_remove_what_lies_outside_the_pulse():
    clean = line([(20, 1)])
    wow = 5 + 3 * np.exp(-clean["time_ns"] / 30)
    hum = np.sin(2 * np.pi * 4 * clean["time_ns"])
    for step, spoilt in ((wetfront.dewow, wow), (lambda one: wetfront.band_pass(one, 100, 1800), wow + hum)):
        error = step(clean.assign(amplitude=clean["amplitude"] + spoilt))["amplitude"] - clean["amplitude"]
        assert abs(error.sel(time_ns=slice(10, 30))).max() < 0.1


@pytest.mark.parametrize("options", [{}, {"average": "median"}, {"window_traces": 41}])
def test_background_removal_takes_level_echoes_and_keeps_a_diffraction(options):
    left = wetfront.remove_background(line([(4, 10), diffraction(1, 0.6)]), **options)["amplitude"]
    assert abs(left.sel(time_ns=slice(0, 8))).max() < 1e-3
    assert left.sel(time_ns=12)[50] > 0.6


def test_each_gain_has_its_stated_curve():
    fading = line([(5, 1), (20, 0.1)], noise=1e-5)

    def late_to_early(*arguments, **options):
        amplitude = wetfront.gain(fading, *arguments, **options)["amplitude"][0]
        return float(amplitude.sel(time_ns=20) / amplitude.sel(time_ns=5))

    assert late_to_early("power", power=2) == pytest.approx(1.6, rel=0.01)
    assert late_to_early("exponential", db_per_ns=4 / 3) == pytest.approx(1, rel=0.01)
    assert late_to_early("agc") == pytest.approx(1, rel=0.02)
    assert late_to_early() == pytest.approx(1, rel=0.05)
    assert late_to_early(max_db=6) == pytest.approx(0.2, rel=0.02)


def test_marks_undo_an_uneven_pace():
    walked_m = np.interp(np.arange(101), [0, 10, 30, 90, 100], [-0.4, 0, 1, 2, 2.1])
    walked = (
        line([(10 + 5 * walked_m, 1)]).drop_vars("position_m").assign(mark=("trace", np.isin(range(101), [10, 30, 90])))
    )
    spaced = wetfront.space_traces(walked, 1.0, step_m=0.025)
    assert spaced["position_m"].to_numpy() == pytest.approx(np.arange(81) * 0.025)
    assert peak_times_ns(spaced) == pytest.approx(10 + 5 * spaced["position_m"].to_numpy(), abs=DT_NS)
    assert np.flatnonzero(spaced["mark"]).tolist() == [0, 40, 80]
    listed = wetfront.space_traces(walked.drop_vars("mark"), marks=[10, 30, 90], mark_positions_m=[0, 1, 2])
    xarray.testing.assert_equal(listed["amplitude"], spaced["amplitude"])


def test_a_lines_length_places_its_antennas_too():
    stretched = wetfront.space_traces(line([(10, 1)]), length_m=3)
    assert stretched["tx_x_m"].to_numpy() == pytest.approx(1.5 * X_M)


def test_a_real_files_doubled_mark_counts_once(shared):
    marked = wetfront.open_file(shared / "field/dzt/gprpy-marks/FILE____238.DZT")
    spaced = wetfront.space_traces(marked, 1)  # its marks are at traces 0, 1, 100, 200… 1100, 1197…
    assert np.array_equal(spaced["amplitude"][:1101], marked["amplitude"][:1101])
    assert "16 marks" in spaced.attrs["history"] and "1 doubled" in spaced.attrs["history"]


@pytest.mark.parametrize("method", ["stolt", "kirchhoff", "phase-shift"])
@pytest.mark.parametrize("missed", [[], [20, 21, 70]])
def test_migration_focuses_a_diffraction_at_its_place_and_depth(method, missed):
    position_m = np.delete(X_M, missed)
    raw = zeroed(line([diffraction(1.2, 0.6, position_m, 0.4)], position_m, 0.4))
    image = strength(wetfront.to_depth(wetfront.migrate(raw, VELOCITY_M_NS, method)))
    assert (peak(image)["position_m"], peak(image)["depth_m"]) == pytest.approx((1.2, 0.6), abs=0.011)
    assert image["amplitude"].sel(position_m=0.8).max() < 0.05 * image["amplitude"].max()


def test_phase_shift_focuses_through_layers_and_hands_them_to_the_depth_conversion():
    crossing_m = np.linspace(0, 1, 501)[:, None] * (X_M - 1)
    paths_ns = np.hypot(crossing_m, 0.4) / 0.14 + np.hypot(X_M - 1 - crossing_m, 0.4) / 0.07
    migrated = wetfront.migrate(
        zeroed(line([(2 * paths_ns.min(axis=0), 1)])), 0.14, "phase-shift", layers=[(0.4, 0.07)]
    )
    image = strength(wetfront.to_depth(migrated))
    assert (peak(image)["position_m"], peak(image)["depth_m"]) == pytest.approx((1, 0.8), abs=0.011)
    assert image["amplitude"].sel(position_m=0.7, method="nearest").max() < 0.1 * image["amplitude"].max()


def test_depth_allows_for_the_separation_and_for_layers():
    echo = line([(np.hypot(12, 0.8 / VELOCITY_M_NS), 1)], offset_m=0.8)
    assert peak(wetfront.to_depth(zeroed(echo), VELOCITY_M_NS))["depth_m"] == pytest.approx(0.6, abs=0.003)
    unrecorded = wetfront.set_time_zero(echo.drop_vars("offset_m"), 0, offset_m=0.8)
    assert peak(wetfront.to_depth(unrecorded, VELOCITY_M_NS))["depth_m"] == pytest.approx(0.6, abs=0.003)
    layered = wetfront.to_depth(zeroed(line([(2 * 0.5 / 0.1 + 2 * 0.3 / 0.06, 1)])), 0.1, layers=[(0.5, 0.06)])
    assert peak(layered)["depth_m"] == pytest.approx(0.8, abs=0.003)


def test_a_window_cut_out_of_the_traces_keeps_its_depths():
    late = zeroed(line([diffraction(1, 1)])).sel(time_ns=slice(12, 35))
    assert peak(strength(wetfront.to_depth(wetfront.migrate(late, VELOCITY_M_NS))))["depth_m"] == pytest.approx(
        1, abs=0.01
    )


def test_topography_levels_a_water_table_under_a_slope():
    surface_m = 100 + 0.2 * X_M
    depths = wetfront.to_depth(
        zeroed(line([(2 * (surface_m - 99.5) / VELOCITY_M_NS, 1)], z_m=surface_m)), VELOCITY_M_NS
    )
    for hung in (wetfront.correct_topography(depths), wetfront.correct_topography(depths, [(0, 100), (2, 100.4)])):
        assert hung["amplitude"].idxmax("elevation_m").to_numpy() == pytest.approx(99.5, abs=0.003)
        assert hung["amplitude"][0].sel(elevation_m=slice(101, 100.01)).isnull().all()


def test_migration_after_topography_sums_from_the_true_surface():
    surface_m = 10 + 0.3 * np.sin(np.pi * X_M / 2)
    raw = zeroed(line([(2 * np.hypot(X_M - 0.6, surface_m - 9.5) / VELOCITY_M_NS, 1)], z_m=surface_m))
    hung = wetfront.correct_topography(wetfront.to_depth(raw, VELOCITY_M_NS))
    found = peak(strength(wetfront.migrate(hung, VELOCITY_M_NS, "kirchhoff")))
    assert (found["position_m"], found["elevation_m"]) == pytest.approx((0.6, 9.5), abs=0.021)


def test_a_difference_leaves_only_what_changed_although_time_zero_jumped():
    def repeat(delay_ns, *more):
        return line(
            [(delay_ns, 5), *((delay_ns + time_ns, size) for time_ns, size in (diffraction(0.6, 0.5), *more))],
            noise=0.001,
        )

    repeats = wetfront.stack_repeats([repeat(4), repeat(4.73), repeat(3.41, diffraction(1.5, 1))])
    prepared = wetfront.gain(wetfront.set_time_zero(repeats), max_db=6)
    change = abs(wetfront.difference(prepared)["amplitude"]).max(["trace", "time_ns"]).to_numpy()
    assert change[0] == 0 and change[1] < 0.08 and change[2] == pytest.approx(2, rel=0.05)
    assert abs(wetfront.difference(prepared, 2)["amplitude"][2]).max() == 0
    previous = wetfront.difference(prepared, method="previous")["amplitude"]
    assert previous[2].to_numpy() == pytest.approx((prepared["amplitude"][2] - prepared["amplitude"][1]).to_numpy())


def test_a_missed_station_stays_empty_and_spoils_no_neighbour():
    kept_m = np.delete(X_M, [40, 41, 42])
    repeats = wetfront.stack_repeats([line([(10 + X_M, 1)]), line([(10 + kept_m, 1)], kept_m)])
    change = wetfront.difference(wetfront.dewow(repeats))["amplitude"][1]
    assert np.flatnonzero(change.isnull().any("time_ns")).tolist() == [40, 41, 42]
    assert abs(change).max() < 1e-6


def test_alignment_removes_wheel_slip_but_not_a_real_delay():
    stones = np.random.default_rng(0).uniform((0, 0.3), (2, 0.9), (12, 2))

    def pulled(slip_m, delay_ns):
        return line([*(diffraction(x, z, X_M + slip_m) for x, z in stones), (32 + delay_ns, 1)], noise=0.005)

    repeats = wetfront.stack_repeats([pulled(0, 0), pulled(0.05 * np.sin(np.pi * X_M / 2), 0.4)])
    plain, aligned = (wetfront.difference(repeats, align=align)["amplitude"][1] for align in (False, True))
    assert aligned.sel(time_ns=slice(0, 28)).std() < 0.25 * plain.sel(time_ns=slice(0, 28)).std()
    assert aligned.sel(time_ns=slice(30, 34)).std() > 0.2


def grid():
    """Seven lines 0.25 m apart, over a patch at x = 1.4 m, y = 0.5 m that echoes at 15 ns."""
    for y_m in np.arange(7) * 0.25:
        one = line([(15, np.exp(-((X_M - 1.4) ** 2 + (y_m - 0.5) ** 2) / 0.05))])
        yield one.assign_coords(tx_y_m=one["tx_y_m"] + y_m, rx_y_m=one["rx_y_m"] + y_m)


def test_time_slices_show_a_patch_at_its_place_and_time():
    slices = wetfront.time_slices(grid(), 2, cell_m=0.05)
    assert peak(slices) == pytest.approx({"time_ns": 15, "x_m": 1.4, "y_m": 0.5})
    assert slices["amplitude"].notnull().all()
    assert peak(wetfront.time_slices(grid(), 2, cell_m=0.05, line_spacing_m=0.5))["y_m"] == pytest.approx(1)
    near = wetfront.time_slices(grid(), 2, cell_m=0.05, max_distance_m=0.06)["amplitude"][0, :, 0]
    assert near.notnull()[:6].to_numpy().tolist() == [True, True, False, False, True, True]


def test_depth_slices_of_repeats_have_a_map_for_each_cycle():
    lines = [wetfront.stack_repeats([one, one.assign(amplitude=3 * one["amplitude"])]) for one in grid()]
    slices = wetfront.time_slices(
        [wetfront.to_depth(zeroed(one), VELOCITY_M_NS) for one in lines], thickness_m=0.1, cell_m=0.1
    )
    assert peak(slices)["depth_m"] == pytest.approx(0.75)
    assert slices["amplitude"][1].max() / slices["amplitude"][0].max() == pytest.approx(3)


RAW = line([(5, 1), diffraction(1, 0.5)], noise=0.002)


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        (lambda: wetfront.to_depth(RAW, 0.1), "put a `time-zero` step before"),
        (lambda: wetfront.to_depth(zeroed(RAW)), "give velocity_m_ns"),
        (lambda: wetfront.migrate(zeroed(RAW), 1e8), "velocity_m_ns: .* 0.3"),
        (lambda: wetfront.migrate(zeroed(RAW).drop_vars("position_m"), 0.1), "put a `spacing` step"),
        (lambda: wetfront.migrate(zeroed(RAW).assign_attrs(gather=1), 0.1), "is a gather"),
        (lambda: wetfront.migrate(wetfront.migrate(zeroed(RAW), 0.1), 0.1), "migrated already"),
        (lambda: wetfront.dewow(wetfront.to_depth(zeroed(RAW), 0.1)), "must come before the `to-depth`"),
        (lambda: wetfront.dewow(RAW, 0.01), "two samples or more"),
        (lambda: wetfront.dewow(RAW.where(RAW["amplitude"] < 0.5)), "gaps of NaN"),
        (lambda: wetfront.dewow(RAW.isel(time_ns=[0, 1, 5])), "evenly spaced"),
        (lambda: wetfront.dewow(RAW.assign(amplitude=0 * RAW["amplitude"])), "no pulse"),
        (lambda: wetfront.band_pass(RAW, 900, 300), "must be below the high one"),
        (lambda: wetfront.band_pass(RAW, 0.2, 1.2), "the corners are in MHz"),
        (lambda: wetfront.gain(RAW, power=2), 'used only with method = "power"'),
        (lambda: wetfront.set_time_zero(RAW, 500), "outside the traces"),
        (lambda: wetfront.set_time_zero(RAW.assign_attrs(kind="zop")), "boreholes"),
        (lambda: wetfront.space_traces(RAW, 1), "the line has 0"),
        (lambda: wetfront.space_traces(RAW, marks=[0, 50], mark_positions_m=[0, 1, 2]), "has 2 marks"),
        (lambda: wetfront.space_traces(RAW, length_m=1e6, step_m=STEP_M), "more than"),
        (lambda: wetfront.correct_topography(RAW), "put a `to-depth` step"),
        (lambda: wetfront.correct_topography(wetfront.to_depth(zeroed(RAW), 0.1)), "no elevations"),
        (lambda: wetfront.correct_topography(wetfront.to_depth(zeroed(RAW), 0.1), [(0, 1), (1, 2)]), "cover 0 to 1 m"),
        (lambda: wetfront.difference(RAW), "only one pass"),
        (lambda: wetfront.difference(wetfront.stack_repeats([RAW, RAW]), 7), "no cycle 7"),
        (lambda: wetfront.time_slices([RAW, RAW]), "one straight line"),
        (lambda: wetfront.time_slices([RAW, wetfront.dewow(RAW)]), "different recipes"),
    ],
)
def test_a_step_that_cannot_work_says_why(work, cause):
    with pytest.raises(InputError, match=cause):
        work()
