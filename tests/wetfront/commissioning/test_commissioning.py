import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from acquisition.schedule.checks import check_plan
from acquisition.watch import WatchSettings
from drivers.registry import create
from hil_sim.grounds import TankSpec
from survey_model.clock import Clock
from survey_model.config import Config, load_config
from survey_model.errors import DeviceError, InputError
from survey_model.plan import load_plan, parse_plan
from survey_model.rig import Rig
from tests.docs.manual import follow
from tests.support.cli import wetfront
from tests.support.simulator import shared_workbench, workbench
from tests.support.waiting import until
from wetfront.commissioning import odometer, templates, time_zero
from wetfront.commissioning.doctor import examine

RIGS = {
    "gantry": ("spidar", "grbl"),
    "two-axis": ("copper-mountain", "grblhal"),
    "one-axis": ("fieldfox", "fluidnc"),
    "fixed-tx": ("librevna", "grbl"),
    "by-hand": ("oscilloscope", "grbl"),
    "watch": ("spidar", "grbl"),
}
TIME_ZERO_NS = 2.0 + 0.2 + 0.9
"""The plan's lead, the simulated radar's hidden delay, and from its pulse's start to its centre."""


def drafted(rig, radar="spidar", controller="grbl"):
    return Config.model_validate(tomllib.loads(templates.configuration(rig, radar, controller, "test")))


running, bench = shared_workbench(rig=drafted("two-axis").rig, ground=TankSpec(drift_ns=0))


@pytest.fixture(scope="module")
def in_hand():
    ground = TankSpec(drift_ns=0, antenna_height_m=2, air_wave=10)  # at 1.5 m, the ground's echo is stronger
    with workbench(rig=Rig(motion=None, wheel="wheel"), radar="fieldfox", ground=ground) as bench:
        yield bench


class Person:
    """Runs the next action at each prompt, and answers with its result."""

    def __init__(self, *deeds):
        self._deeds = iter(deeds)

    def say(self, text): ...

    def allow(self, text): ...

    def wait(self, text, optional=False):
        deed = next(self._deeds)
        return deed() if callable(deed) else deed

    metres = wait


def pulling(bench, *lengths_m):
    def pull(length_m):
        ends_s = bench.control.pull((0, 0), (length_m, 0), 0.2, speed_m_s=1)
        until(lambda: bench.clock.monotonic() > ends_s)

    return Person(5.0, *(deed for length_m in lengths_m for deed in (None, lambda length_m=length_m: pull(length_m))))


def holding(bench, offsets_m, said_m=None):
    def hold(offset_m, claimed_m):
        bench.control.pull((1, 1), (1, 1), offset_m)
        return claimed_m

    pairs = zip(offsets_m, said_m or offsets_m, strict=True)
    return Person(*(lambda pair=pair: hold(*pair) for pair in pairs), None)


def settings_in(lines):
    return tomllib.loads("\n".join(line for line in lines if " = " in line))


@pytest.mark.parametrize("rig", RIGS)
def test_each_draft_is_a_valid_installation_that_can_run_its_plan(rig):
    config = drafted(rig, *RIGS[rig])
    for name, entry in config.devices.items():
        create(name, entry, Clock())
    assert check_plan(parse_plan(templates.plan(rig)), config, 0.0).traces_per_cycle >= 85
    assert (config.watch is not None and WatchSettings.of(config.watch) is not None) == (rig == "watch")


@pytest.mark.parametrize("rig", ["gantry", "by-hand", "watch"])
def test_the_lines_that_are_commented_out_are_valid_too(rig):
    def uncommented(text):
        lines = text.splitlines()
        return "\n".join(line[2:] if is_setting(line) else line for line in lines)

    def is_setting(line):
        return line.startswith("# [") or (line.startswith("# ") and line.split()[2:3] == ["="])

    config = Config.model_validate(tomllib.loads(uncommented(templates.configuration(rig, "spidar", "grbl", "test"))))
    assert create("probes", config.devices["probes"], Clock()).interval_s
    assert check_plan(parse_plan(uncommented(templates.plan(rig))), config, 0.0).traces_per_cycle


def test_doctor_opens_nothing_that_is_still_a_placeholder(tmp_path):
    findings = list(examine(drafted("by-hand").model_copy(update={"data": tmp_path})))
    assert [each.text for each in findings] == [
        f"its {key} is still the placeholder CHANGE-ME" for key in ("port", "host")
    ]


def test_init_writes_both_files_and_never_overwrites_one(tmp_path):
    wetfront("init", tmp_path / "new", "--rig", "one-axis", "--site", "plot-7")
    assert load_config(tmp_path / "new" / "wetfront.toml").site == "plot-7"
    assert load_plan(tmp_path / "new" / "plan.toml").profiles[0].kind == "cop"
    (tmp_path / "plan.toml").write_text("mine")
    assert "plan.toml exists" in wetfront("init", tmp_path, check=False).stderr
    assert "--site takes" in wetfront("init", tmp_path / "other", "--site", 'x"\ny = "', check=False).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new", "plan.toml"]


def test_a_new_rig_is_set_up_as_its_page_says(tmp_path):
    with (
        workbench(rig=drafted("gantry").rig, ground=TankSpec(drift_ns=0)) as bench,
        follow("how-to/first-day.md", tmp_path) as page,
    ):
        page.run("init")
        content = tomllib.loads(Path("my-rig/wetfront.toml").read_text(encoding="utf-8"))
        content |= {key: bench.content(tmp_path)[key] for key in ("devices", "simulated_clock")} | {"mqtt": {"port": 0}}
        Path("my-rig/wetfront.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
        assert "ok       radar" in page.run("doctor")
        scale = settings_in(page.run("calibrate odometer", typed="y\n\n0.8\n").splitlines())
        assert scale == {"counts_per_m": pytest.approx(10_000, rel=1e-3), "reversed": False}
        zero = settings_in(page.run("calibrate time-zero", typed="y\n").splitlines())
        assert zero == {"time_zero_ns": pytest.approx(TIME_ZERO_NS, abs=0.1)}
        assert "2 profiles a cycle" in page.run("check")
        bench.clock.set_speed(5)
        client = page.serve("serve", "--no-processor")
        run = page.run("start").strip()
        status = client.status()
        assert (status["site"], status["state"], status["run"]["id"]) == ("tank-1", "running", run)


def test_a_wheel_s_scale_and_direction_are_recovered(in_hand, tmp_path):
    config = in_hand.config(tmp_path, wheel={"counts_per_m": 8000, "reversed": True})
    scale = odometer.measure_scale(config, None, pulling(in_hand, 5, 5))
    assert settings_in(odometer.advice(config, scale)) == {
        "counts_per_m": pytest.approx(10_000, abs=1),
        "reversed": False,
    }


def test_advice_reads_quoted_settings_as_the_driver_does(in_hand, tmp_path):
    config = in_hand.config(tmp_path, wheel={"counts_per_m": "8000", "reversed": "false"})
    lines = odometer.advice(config, odometer.Scale("wheel", 1.25, 0.0))
    assert settings_in(lines) == {"counts_per_m": 10_000, "reversed": False}


@pytest.mark.parametrize(("lengths_m", "cause"), [((5, 4.8), "differ too much"), ((0, 0), "didn't count")])
def test_a_slipping_or_dead_wheel_gives_no_scale(in_hand, tmp_path, lengths_m, cause):
    with pytest.raises(DeviceError, match=cause):
        odometer.measure_scale(in_hand.config(tmp_path), None, pulling(in_hand, *lengths_m))


def test_the_command_calibrates_an_axis_and_its_motor_only_when_allowed(bench, tmp_path):
    path = bench.write_config(tmp_path, rx_encoder={"counts_per_m": 12_345})
    before_m = bench.control.report()["axes_m"]
    assert wetfront("calibrate", "odometer", path, "--axis", "rx", input="n\n", check=False).returncode == 1
    assert bench.control.report()["axes_m"] == before_m
    # The tape disagrees with the 0.8 m that was stepped.
    said = wetfront("calibrate", "odometer", path, "--axis", "rx", input="y\n\nabout a metre\n0,82\n").stdout
    expected = {"counts_per_m": 10_000 * 0.8 / 0.82, "reversed": False, "steps_per_m": 20_000 * 0.8 / 0.82}
    assert settings_in(said.splitlines()) == pytest.approx(expected, rel=1e-3)
    assert "Give a length in metres" in said and "$101=19.51" in said


def test_the_gantry_finds_time_zero_on_the_plan_s_gather(bench, tmp_path):
    config = bench.config(tmp_path)
    zero = time_zero.measure_time_zero(config, parse_plan(templates.plan("two-axis")), Person())
    assert settings_in(time_zero.advice(config, zero)) == {"time_zero_ns": pytest.approx(TIME_ZERO_NS, abs=0.05)}
    report = bench.control.report()
    assert report["collisions"] == report["overtravel"] == []


def test_shots_in_air_find_the_cables_delay_and_then_time_zero(in_hand, tmp_path):
    plan, offsets_m = parse_plan(templates.plan("by-hand")), (0.5, 1.0, 1.5)
    config = in_hand.config(tmp_path, radar={"delay_ns": -30})  # the pulse is beyond the plan's window
    found = settings_in(
        time_zero.advice(config, time_zero.measure_time_zero(config, plan, holding(in_hand, offsets_m)))
    )
    true_delay_ns = in_hand.devices["radar"].settings["delay_ns"]
    assert found == {"delay_ns": pytest.approx(true_delay_ns, abs=0.4)}
    config = in_hand.config(tmp_path, radar=found)
    zero = time_zero.measure_time_zero(config, plan, holding(in_hand, offsets_m))
    expected_ns = TIME_ZERO_NS + true_delay_ns - found["delay_ns"]
    assert settings_in(time_zero.advice(config, zero)) == {"time_zero_ns": pytest.approx(expected_ns, abs=0.05)}


def test_an_arrival_that_is_not_at_the_speed_of_light_gives_no_time_zero(in_hand, tmp_path):
    plan = parse_plan(templates.plan("by-hand"))
    with pytest.raises(InputError, match="gives no time zero"):
        time_zero.measure_time_zero(in_hand.config(tmp_path), plan, holding(in_hand, (0.5, 1.5), said_m=(0.5, 1.2)))


def test_noise_gives_no_time_zero():
    noise = np.random.default_rng(0).normal(size=(8, 1000))
    rows = iter(noise)
    with pytest.raises(InputError, match="no pulse stands out"):
        time_zero._in_air(lambda: (next(rows), 0.1), Person(1.0, None))
