import os
import shutil

import numpy as np
import pytest

from storage.db.skips import skipped_lines
from storage.formats.index.index_file import load_section, read_index
from survey_model.errors import InputError
from tests.support.radar_files import SAMPLES, assert_same_section, dt1, dzt, rd3
from tests.support.waiting import until
from tests.support.watching import LINES, Watch, plan_of


@pytest.fixture
def watch(tmp_path):
    watch = Watch(tmp_path)
    yield watch
    watch.close()


def test_a_file_is_taken_only_once_it_and_its_header_are_whole(watch, tmp_path):
    dt1(watch.folder / "old.DT1")
    watch.start()
    source = dt1(tmp_path / "1.DT1")
    (watch.folder / "1.DT1").write_bytes(source.read_bytes()[:416])
    watch.save("2")
    shutil.copy(source.with_suffix(".HD"), watch.folder)
    assert watch.wait()["message"] == "Waiting for A of cycle 0."
    shutil.copy(source, watch.folder)
    assert watch.wait(1)["files"] == []
    watch.wait()
    assert watch.story() == "A0:0 B0:1"


def test_a_line_that_stays_short_is_taken_with_a_warning_and_superseded_if_it_grows(watch):
    watch.start()
    dzt(watch.folder / "1.DZT", [SAMPLES[:3]], scans_m=10)
    assert watch.wait()["files"] == []
    watch.wait(2e4)
    assert "50% of the length of A" in watch.alerts()
    dzt(watch.folder / "1.DZT", scans_m=10)
    watch.wait()
    assert [(each.profile, len(each.samples)) for each in watch.fed()] == [("A", 3), ("A", 6)]


def test_names_give_line_cycle_direction_and_time_and_a_redone_line_supersedes(watch):
    watch.start(pattern="{profile}_{cycle}_{direction}_{time}", first_cycle=1, timezone="+02:00")
    watch.save("a_1_f_20240514_150000")
    prompt = watch.save("A_1_r_20240514_150100")
    assert [each["superseded"] for each in prompt["files"]] == [True, False]
    assert watch.story() == "A0:1 A0:2"
    section = watch.log.section(watch.run, 0, "A")
    assert np.array_equal(section.samples, SAMPLES[::-1] + 2)
    assert (section.time_s[0], section.midpoint_m[-1].tolist()) == (1_715_691_660, [0.5, 0, 0])


def test_names_without_a_cycle_count_the_rounds(watch):
    watch.start(pattern="{number}_{profile}")
    watch.save("1_A", "2_A", "3_B", "4_A")
    assert watch.story() == "A0:1 A0:2 B0:3 A1:4"


def test_the_operator_may_redo_or_skip_a_line(watch):
    watch.start()
    watch.save("1")
    assert watch.answer("redo")["message"] == "Waiting for A of cycle 0."
    watch.save("2")
    watch.answer("skip")
    watch.save("3")
    assert watch.story() == "A0:1 A0:2 A1:3"


def test_an_unannounced_redo_is_mended_by_one_correction(watch):
    watch.start()
    watch.save("1", "2", "3", "4")
    watch.answer("place", file="3.DT1", profile="B", cycle=0, shift_later=True)
    assert watch.story() == "A0:1 B0:2 B0:3 A1:4"
    assert watch.log.section(watch.run, 1, "B") is None
    watch.answer("discard", file="3.DT1")
    assert watch.story() == "A0:1 B0:2 A1:4"
    watch.answer("place", file="1.DT1", reverse=True, time="2024-05-14T12:00:00Z")
    assert watch.story() == "A0:1 B0:2 A1:4"
    assert np.array_equal(watch.fed()[0].samples, SAMPLES[::-1] + 1)
    assert watch.fed()[0].time_s[0] == 1_715_688_000


def test_a_late_or_renamed_file_ends_up_in_order(watch):
    watch.start(pattern="C{cycle}_{profile}")
    watch.save("C1_A")
    watch.save("C0_A")
    watch.wait(2e6)
    assert watch.story() == "A0:2 A1:1"
    for suffix in (".DT1", ".HD"):
        (watch.folder / f"C0_A{suffix}").rename(watch.folder / f"C0_B{suffix}")
    watch.wait()
    assert watch.story() == "B0:2 A1:1"


def test_with_prompts_each_file_waits_for_its_line(watch):
    watch.start(prompt=True)
    assert watch.save("1", "2")["message"] == "1.DT1. Is it A of cycle 0?"
    assert watch.story() == ""
    watch.answer("place")
    assert "no line 'Z'" in watch.answer("place", profile="Z")["problem"]
    assert "unknown setting" in watch.answer("place", cyle=1)["problem"]
    assert "no file ../x.DT1" in watch.answer("place", file="../x.DT1")["problem"]
    watch.answer("place", cycle=1)
    assert watch.story() == "A0:1 B1:2"


def test_a_bad_file_or_a_lost_folder_never_stops_the_run(watch):
    watch.start(pattern="C{cycle}_{profile}")
    (watch.folder / "C0_A.DZT").write_bytes(b"rubbish")
    watch.save("stray", "C9_A", "C0_B")
    assert sorted(watch.wait(2e4)["waiting"]) == ["C0_A.DZT", "C9_A.DT1", "stray.DT1"]
    away = watch.folder.rename(watch.folder.with_name("away"))
    watch.wait()
    away.rename(watch.folder)
    watch.save("C1_A")
    assert watch.story() == "B0:3 A1:4"
    for cause in ("too short to be a DZT", "doesn't match the pattern", "no cycle 9", "folder can't be read"):
        assert cause in watch.alerts()


def test_a_restart_repeats_nothing_and_misses_nothing(watch):
    dt1(watch.folder / "0.DT1")
    watch.start()
    watch.save("1", "2")
    watch.answer("discard", file="1.DT1", shift_later=True)
    watch.engine.close()
    dt1(watch.folder / "3.DT1", SAMPLES + 3)
    watch.open()
    watch.engine.resume()
    watch.wait()
    assert watch.story() == "A0:2 B0:3"


def test_a_plan_without_profiles_takes_any_line(watch):
    watch.start(LINES | {"profiles": []}, pattern="{profile}_*")
    watch.save("north_1", "south_2")
    watch.save("north_3")
    assert watch.story() == "north0:1 south0:2 north1:3"


def test_a_wrong_setting_is_refused_before_the_run(watch):
    with pytest.raises(InputError, match=r"\[watch\].*not \{depth\}"):
        watch.start(pattern="{depth}")


def test_the_hillslopes_27_files_land_on_their_lines_and_cycles(watch, shared):
    rows = read_index(shared / "reference/hillslope")
    watch.start(plan_of(rows, {"method": "none"}))
    for row in rows:
        for path in (row.file, row.file.with_suffix(".rad")):
            os.utime(shutil.copyfile(path, watch.folder / path.name), (row.time_s,) * 2)
        watch.wait()
    watch.clock.skip(2e6)
    until(lambda: watch.log.state(watch.run) == "completed")
    assert len(rows) == 27
    for found, row in zip(watch.fed(), rows, strict=True):
        assert_same_section(found, load_section(row))


def test_a_skip_or_a_discard_is_undone_also_after_a_restart(watch):
    watch.start()
    watch.save("1")
    assert "undo" not in watch.prompt()["actions"]
    assert watch.answer("skip")["undo"] == "skip"
    assert watch.engine.log_writer.flush()
    assert skipped_lines(watch.log, watch.run) == [(0, "B")]
    assert watch.answer("undo")["message"] == "Waiting for B of cycle 0."
    watch.save("2", "3")
    assert watch.story() == "A0:1 B0:2 A1:3"
    assert skipped_lines(watch.log, watch.run) == []
    watch.answer("discard", file="1.DT1", shift_later=True)
    assert watch.story() == "A0:2 B0:3"
    watch.engine.close()
    watch.open()
    watch.engine.resume()
    assert watch.prompt()["undo"] == "discard"
    assert watch.answer("undo")["message"] == "Waiting for B of cycle 1."
    assert watch.story() == "A0:1 B0:2 A1:3"


def test_restoring_a_superseded_file_leaves_it_superseded(watch):
    watch.start(pattern="{number}_{profile}")
    watch.save("1_A", "2_A")
    watch.answer("discard", file="1_A.DT1")
    assert [each["superseded"] for each in watch.answer("undo", file="1_A.DT1")["files"]] == [True, False]
    assert watch.story() == "A0:2"


def test_a_waiting_file_that_is_discarded_and_restored_waits_again(watch):
    watch.start(prompt=True)
    watch.save("1")
    assert watch.answer("discard")["waiting"] == []
    watch.answer("undo")
    assert watch.wait()["waiting"] == ["1.DT1"]


@pytest.mark.parametrize(("channel", "story"), [(0, "A0:11 B0:21"), (1, "A0:12 B0:22")])
def test_a_file_for_each_channel_is_one_pass_and_not_the_next_line(watch, channel, story):
    watch.start(channel=channel)
    for number in (1, 2):
        for antenna in (1, 2):
            rd3(watch.folder / f"DAT_000{number}_A{antenna}.rd3", SAMPLES + 10 * number + antenna)
        watch.wait(2e4)  # they are shorter than the lines, so they might still grow
    assert watch.story() == story and "other channels are left out" in watch.alerts()
