import numpy as np
import pytest
from pydantic import TypeAdapter

from hil_sim.forward_model.fdtd import WaveSolver
from hil_sim.forward_model.key_frames import misfit
from hil_sim.forward_model.shot_plan import plan_shots, share_shots
from hil_sim.forward_model.shots import AntennaPairs, WaveModel
from hil_sim.forward_model.solution import FILE, solve
from hil_sim.grounds import GroundSpec, RehearsalSpec, make_ground
from survey_model.devices import RadarSettings
from survey_model.errors import InputError
from tests.support.line_source import lag_ns
from tests.support.rehearsal import small_scenario
from tests.support.simulator import workbench
from tests.support.waiting import until

ANTENNAS = AntennaPairs(mhz=500, height_m=0, window_ns=20)
OPENS = [(60.0, True)]
COP_M = np.arange(1.7, 2.2, 0.02)[:, None] + [0, 0.18]
CMP_M = 2 + np.arange(0.1, 0.45, 0.035)[:, None] * [-1, 1]
CYCLE_M = np.vstack([COP_M, CMP_M]).round(6)
UNEVEN = [{"flux_mm_min": 3.6, "unevenness": 0.3}]
QUIET = {"drift_ns": 0, "jitter_ns": 0, "noise_mv": 0}


def survey(cycles, duration_s):
    return np.tile(CYCLE_M, (cycles, 1)), np.linspace(0, duration_s, cycles * len(CYCLE_M))


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    scenario = small_scenario(sprinklers=UNEVEN, electronics=QUIET)
    solution = solve(scenario, ANTENNAS, OPENS, *survey(45, 450), folder / "cache", threads=2)
    solution.save(folder)
    return solution, folder


@pytest.fixture
def shots(monkeypatch):
    taken, shoot = [], WaveSolver.shoot
    monkeypatch.setattr(WaveSolver, "shoot", lambda *arguments: taken.append(1) or shoot(*arguments))
    return taken


def test_interpolated_traces_are_within_the_tolerance_of_direct_shots(solved):
    solution, _ = solved
    model = WaveModel(solution.scenario, ANTENNAS, CYCLE_M.min(), CYCLE_M.max())
    random = np.random.default_rng(1)
    pairs, time_s = random.integers(len(solution.pairs_m), size=80), random.uniform(50, 450, 80)
    direct = np.concatenate(
        [
            model.shoot(model.medium(solution.water.section(when_s)), *share_shots(solution.pairs_m[[pair]]))
            for pair, when_s in zip(pairs, time_s, strict=True)
        ]
    )
    errors = misfit(solution.frames.at(pairs, time_s), direct)
    assert np.median(errors) < 0.02 and errors.max() < 0.08
    assert np.median(solution.errors) == pytest.approx(np.median(errors), abs=0.01)
    frames_s = solution.frames.time_s
    nearest_s = frames_s[np.abs(frames_s - time_s[:, None]).argmin(axis=1)]
    assert np.median(misfit(solution.frames.at(pairs, nearest_s), direct)) > 3 * np.median(errors)
    assert len(frames_s) < 45


def test_shared_shots_serve_each_pair_once_and_a_lattice_needs_fewer():
    shots = share_shots(CYCLE_M)
    assert sorted(np.concatenate([shot.pairs for shot in shots])) == list(range(len(CYCLE_M)))
    for shot in shots:
        assert np.array_equal(
            np.sort([0 * shot.receivers_m + shot.source_m, shot.receivers_m], 0).T, CYCLE_M[shot.pairs]
        )

    def smooth_field(one_m, other_m):
        return (one_m + other_m) ** 3 + np.sin(40 * np.abs(one_m - other_m))

    sharing = plan_shots(CYCLE_M, 0.13, np.arange(len(CYCLE_M)) != 5)
    heard = np.concatenate([smooth_field(shot.source_m, shot.receivers_m) for shot in sharing.shots])
    assert sharing.mix @ heard == pytest.approx(smooth_field(*CYCLE_M.T), abs=1e-4)
    assert len(sharing.shots) < len(shots) / 2 < len(CYCLE_M) / 2


def test_an_interrupted_solution_resumes_and_a_damaged_piece_is_solved_again(tmp_path, shots):
    def run(folder, progress=lambda stage, plan_shots: None, **changes):
        shots.clear()
        places_m, time_s = np.tile(COP_M[:4], (3, 1)), np.linspace(0, 120, 12)
        solution = solve(small_scenario(**changes), ANTENNAS, OPENS, places_m, time_s, tmp_path / folder, 1, progress)
        return solution.frames.fields

    def interrupt(stage, plan_shots):
        if "key frames of" in stage and plan_shots > 0.4:
            raise KeyboardInterrupt

    whole, all_shots = run("whole"), len(shots)
    with pytest.raises(KeyboardInterrupt):
        run("broken", interrupt)
    done = len(shots)
    assert np.array_equal(run("broken"), whole) and 0 < len(shots) == all_shots - done

    run("broken", name="renamed", electronics=QUIET)
    assert not shots
    for path in (tmp_path / "broken").glob("*/*.wf"):
        path.write_bytes(path.read_bytes()[:-4] + b"junk")
    assert np.array_equal(run("broken"), whole) and len(shots) == all_shots
    assert not np.array_equal(run("broken", soil={"n": 3})[0], whole[0])


def test_the_ground_waits_for_the_real_valve_and_then_wets_as_solved(solved):
    solution, folder = solved
    ground = make_ground(TypeAdapter(GroundSpec).validate_python({"kind": "rehearsal", "folder": folder}), 1000.0)
    ground.irrigate(True, 1500.0)
    time_s = np.array([1000.0, 1499.0, 1800.0])
    truth = ground.truth(np.full((3, 2), 2.0), time_s)
    rehearsed = solution.water.truth(np.array([2.0]), np.array([360.0]))
    assert truth["storage_change_mm"] == pytest.approx([0, 0, *rehearsed["storage_change_mm"]], abs=1e-3)
    assert ground.theta_at(0, 2, 0.03, 1800) > ground.theta_at(0, 2, 0.03, 1499) + 0.08

    traces = ground.traces(np.tile([7, 1.902, 0], (3, 1)), np.tile([7, 2.079, 0], (3, 1)), time_s, 0.2, 110, 2.0, 4)
    time_ns = np.arange(110) * 0.2
    assert traces.dtype == np.float32 and misfit(traces[1], traces[0]) < 0.02
    delay_ns = lag_ns(traces[2] * (time_ns > 13), traces[0] * (time_ns > 13), time_ns)
    assert delay_ns == pytest.approx(2e-3 * truth["storage_change_mm"][2] / (0.1181 * 0.2998), rel=0.15)


def test_the_simulated_radar_sends_the_solved_traces(solved):
    spec = RehearsalSpec(folder=solved[1])
    with workbench(speed=1, ground=spec) as bench:
        radar = bench.open("radar")
        radar.configure(RadarSettings(window_ns=22, dt_ns=0.2))
        radar.start()
        traces = until(lambda: radar.read_traces(1))
        places_m = bench.control.antennas_at([bench.clock.monotonic()])
    expected = make_ground(spec, 0.0).traces(*places_m, np.zeros(1), 0.2, 110, 2.0, 4)
    assert np.abs(expected).max() > 5 and misfit(traces.samples[0], expected) < 0.03


def test_what_cannot_be_solved_or_loaded_is_refused_with_the_cause(tmp_path):
    with pytest.raises(InputError, match=r"from y = 0\.585 to"):
        solve(small_scenario(), ANTENNAS, OPENS, CYCLE_M - [1, 0], np.arange(len(CYCLE_M)), tmp_path)
    with pytest.raises(InputError, match="limited to"):
        solve(small_scenario(), AntennaPairs(mhz=1e5, height_m=0, window_ns=20), OPENS, *survey(1, 1), tmp_path)
    with pytest.raises(InputError, match="wetfront simulate"):
        make_ground(RehearsalSpec(folder=tmp_path), 0.0)
    (tmp_path / FILE).write_bytes(b"half a file")
    with pytest.raises(InputError, match="damaged"):
        make_ground(RehearsalSpec(folder=tmp_path), 0.0)
