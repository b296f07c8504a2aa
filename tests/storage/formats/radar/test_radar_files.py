import json
import re
import struct
import zipfile
from datetime import datetime

import numpy as np
import pytest

from storage.formats.radar.reader import radar_files, read_radargram
from survey_model.errors import InputError
from survey_model.section import TraceFlag
from tests.support.cli import wetfront
from tests.support.radar_files import MAKERS, SAMPLES, dt1, dzt, gprmax, gpz, ids, iprb, rd3, segy

GGA = "$GNGGA,130730,4730.0000,N,00815.0000,W,1,08,0.9,545.4,M,46.9,M,,"


def test_every_real_radar_file_agrees_with_an_independent_reader(shared):
    expected = json.loads((shared / "field/expected.json").read_text("utf-8"))
    paths = radar_files(shared / "field")
    assert len(paths) == sum("traces" in each for each in expected.values())
    for path in paths:
        wanted, found = expected[path.relative_to(shared / "field").as_posix()], read_radargram(path)
        assert found.stored.shape == (wanted["traces"], wanted["samples"])
        assert (found.dt_ns, found.step_m) == pytest.approx((wanted["dt_ns"], wanted["step_m"]))
        assert found.stored.sum(dtype=float) == pytest.approx(wanted["stored_sum"], abs=1e-3)
        for trace, sample, value in wanted["stored_trace_sample_value"]:
            assert found.stored[trace, sample] == value


def test_a_crosshole_survey_has_its_depths_from_sweeps_in_both_directions(shared):
    depths_m = read_radargram(shared / "field/rd3/bhtomopy-crosshole/t0102.rd3").borehole_m
    assert depths_m[[0, 45, 46, 91]].tolist() == [[0, 0], [13.5, 0], [13.5, 0.3], [0, 0.3]]


@pytest.mark.parametrize("name", MAKERS)
def test_a_last_trace_cut_short_costs_only_that_trace(tmp_path, name):
    path = MAKERS[name](tmp_path / name)
    path.write_bytes(path.read_bytes()[:-7])
    found = read_radargram(path)
    assert np.array_equal(found.samples[:, 2:], SAMPLES[:-1, 2:])
    assert found.dt_ns == 0.25
    assert found.planned_traces == 6
    assert any("cut short" in warning for warning in found.warnings)


def test_extensions_and_sidecars_match_in_any_letter_case(tmp_path):
    paths = dzt(tmp_path / "a.dzt"), dt1(tmp_path / "b.Dt1", header_suffix=".hD"), rd3(tmp_path / "c.RD3")
    (tmp_path / "c.rad").rename(tmp_path / "C.Rad")
    assert [read_radargram(path).traces for path in (*paths, tmp_path / "b.hD")] == [6] * 4


@pytest.mark.parametrize("bits", [8, 16, 32])
@pytest.mark.parametrize("data", [1024, 128])
def test_each_dzt_channel_is_centred_and_on_its_own(tmp_path, bits, data):
    path = dzt(tmp_path / "a.DZT", (SAMPLES, -SAMPLES), bits, ("400MHz", "900MHz"), data)
    for channel, (samples, antenna_mhz) in enumerate([(SAMPLES, 400), (-SAMPLES, 900)]):
        found = read_radargram(path, channel=channel)
        assert np.array_equal(found.samples, samples[:, [2, 2, *range(2, 40)]])
        assert (found.antenna_mhz, found.channels) == (antenna_mhz, 2)
    with pytest.raises(InputError, match="no channel 2"):
        read_radargram(path, channel=2)


@pytest.mark.parametrize(
    ("label", "antenna_mhz"),
    [
        ("300/800D", None),
        ("none", None),
        ("2.6GHZ", 2600),
        ("400MHz\n", 400),
        ("3207\r\n", 100),
        ("1.5/1.6GHz", 1500),
        ("D50300", 300),
        ("350HS", 350),
        ("SS MINI", 1600),
        ("4105NR", 2000),
        ("62300XT", 2300),
    ],
)
def test_any_antenna_label_opens(tmp_path, label, antenna_mhz):
    assert read_radargram(dzt(tmp_path / "a.DZT", antennas=[label])).antenna_mhz == antenna_mhz


def test_a_dzt_is_placed_by_its_wheel_or_else_timed(tmp_path):
    wheel, timed = read_radargram(dzt(tmp_path / "a.DZT")), read_radargram(dzt(tmp_path / "b.DZT", scans_m=0))
    assert wheel.position_m[-1] == pytest.approx(0.1)
    assert wheel.recorded == datetime.fromisoformat("2024-05-14T13:07:30")
    assert (timed.position_m, timed.elapsed_s[-1]) == (None, 0.25)


@pytest.mark.parametrize(
    ("name", "sidecar", "content"),
    [
        ("a.DZT", "a.dzx", b"<DZX><unclosed \xff"),
        ("a.DZT", "a.DZG", b"$GSSIS,2,-1\r\n$GPGGA,000320,,,,,0,00,,,M,,M,,\n"),
        ("a.rd3", "a.cor", b""),
        ("a.rd3", "a.tlf", b"#First trace\nrubbish"),
    ],
)
def test_a_useless_sidecar_costs_only_a_warning(tmp_path, name, sidecar, content):
    (tmp_path / sidecar).write_bytes(content)
    found = read_radargram(MAKERS[name](tmp_path / name))
    assert (found.traces, found.fixes) == (6, {})
    named = re.search(r"\ba\.\w+", found.warnings[0])[0]
    assert (tmp_path / named).samefile(tmp_path / sidecar)  # the same spelling, wherever letter case counts


@pytest.mark.parametrize(
    ("name", "sidecar", "text"),
    [
        ("a.DZT", "a.DZG", f"$GSSIS,2,-1\r{GGA}\n"),
        ("a.DT1", "a.GPS", f"Trace #3 at position 0.2\r\n{GGA}\r\n"),
        ("a.rd3", "a.cor", "3\t2024-05-14\t13:07:30\t47.5\tN\t8.25\tW\t545.4\tM\t0.8\n"),
        ("a.rd3", "a.cor", "3\t2024-05-14\t13:07:30\t47,5\tN\t8,25\tW\t545,4M\t0,8\n"),
        ("a.rd3", "a.cor", "3,2024-05-14,13:07:30,47:30:00,N,8:15:00,W,545.4,M,0.8\n"),
    ],
)
def test_satellite_fixes_land_on_their_trace(tmp_path, name, sidecar, text):
    (tmp_path / sidecar).write_bytes(text.encode())
    fix = read_radargram(MAKERS[name](tmp_path / name)).fixes[2]
    assert (fix.time_s, fix.latitude_deg, fix.longitude_deg, fix.altitude_m) == (1_715_692_050, 47.5, -8.25, 545.4)


def test_rd7_has_32_bit_samples_and_its_header_may_hold_nuls(tmp_path):
    path = rd3(tmp_path / "a.rd7", SAMPLES * 100_000)
    header = path.with_suffix(".rad")
    header.write_bytes(header.read_bytes().replace(b"\r\n", b"\0\0\r\n") + b"SITE:G\xf6teborg\0")
    found = read_radargram(path)
    assert found.stored.dtype == np.int32
    assert np.array_equal(found.stored, SAMPLES * 100_000)
    assert (found.step_m, found.antenna_mhz) == (0.05, 800)


@pytest.mark.parametrize("bits", [16, 32])
def test_iprb_uses_the_measured_interval_and_its_profiles_positions(tmp_path, bits):
    (tmp_path / "site_001.cor").write_text("1\t2024-05-14\t13:07:30\t47.5\tN\t8.25\tE\t545.4\tM\t0.8\n")
    found = read_radargram(iprb(tmp_path / "site_001_A02.iprb", bits))
    assert np.array_equal(found.stored, SAMPLES)
    assert (found.step_m, list(found.fixes), found.summary()["recorded"]) == (0.009778, [0], "2024-05-14T13:07:30")


def test_dt1_floats_are_kept_and_copies_and_holes_are_flagged(tmp_path):
    samples = SAMPLES / 8
    samples[2], samples[4, 7] = samples[1], np.nan
    found = read_radargram(dt1(tmp_path / "a.DT1", samples, "<f4"))
    assert found.stored.dtype == np.float32
    assert np.array_equal(found.samples, np.nan_to_num(samples))
    assert found.flags.tolist() == [0, 0, TraceFlag.REPEATED, 0, TraceFlag.HOLES, 0]


@pytest.mark.parametrize("day", ["2025-04-03", "2025-Apr-03", "04/03/2025"])
def test_an_hd_may_use_feet_decimal_commas_and_other_dates_and_pass_midnight(tmp_path, day):
    path = dt1(tmp_path / "a.DT1", clock_s=86_398, DATE=day, POSITION_UNITS="ft", STEP_SIZE_USED="0,5")
    found = read_radargram(path)
    assert (found.step_m, found.summary()["recorded"]) == (0.1524, "2025-04-03T23:59:58")
    assert found.elapsed_s.tolist() == [0, 1, 2, 3, 4, 5]


def test_a_gpz_lists_every_line_and_may_hold_a_cmp(tmp_path):
    path = gpz(tmp_path / "a.gpz")
    first, second = read_radargram(path), read_radargram(path, line="LINE2")
    assert first.lines == ("Set1/line1", "Set1/line2")
    assert (first.gather, second.gather) == (False, True)
    assert np.array_equal(second.samples, SAMPLES / 8)
    with pytest.raises(InputError, match="choose from Set1/line1, Set1/line2"):
        read_radargram(path, line="line3")


def test_an_archive_that_unpacks_beyond_the_limit_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.gpz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("line1.dt1", b"")
        archive.writestr("line1.hd", bytes(2 << 20))
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read_radargram(tmp_path / "a.gpz")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("code", "coordinates"), [(2, "i"), (3, "i"), (5, "f")])
def test_segy_opens_in_either_byte_order(tmp_path, order, code, coordinates):
    path = segy(tmp_path / "a.segy", order, code, coordinates=coordinates)
    found = read_radargram(path)
    assert np.array_equal(found.samples, SAMPLES)
    assert (found.dt_ns, found.step_m, found.coordinates_m[-1].tolist()) == (0.25, 2, [20, 5, 0])
    assert read_radargram(path, dt_ns=2.5).dt_ns == 2.5


def test_ibm_floats_are_converted(tmp_path):
    words = np.array([[0xC276A000, 0x41100000, 0]], ">u4")
    assert read_radargram(segy(tmp_path / "a.sgy", code=1, traces=words)).samples.tolist() == [[-118.625, 1, 0]]


def test_real_marks_are_found_and_samples_are_not_taken_for_them(shared):
    assert len(read_radargram(shared / "field/dzt/gprpy-marks/FILE____238.DZT").marks) == 17
    assert read_radargram(shared / "field/dzt/charisma-rebar/lab.DZT").marks == ()


def test_a_32_bit_dzt_has_marks_in_its_traces_and_in_its_dzx(tmp_path):
    content = bytearray(dzt(tmp_path / "a.DZT", bits=32).read_bytes())
    for trace, word in ((1, 0xEC000000), (2, 0xFF000000)):
        struct.pack_into("<I", content, 1024 + 160 * trace + 4, word)
    (tmp_path / "a.DZT").write_bytes(content)
    points = "<WayPt><scan>0</scan></WayPt>\n<WayPt>\n<scan>5</scan>\n<mark>User</mark></WayPt>"
    (tmp_path / "a.DZX").write_text(f"<DZX>{points}</DZX>")
    assert read_radargram(tmp_path / "a.DZT").marks == (1, 5)


def test_ids_skips_unknown_records_and_keeps_whole_traces(tmp_path):
    path = ids(tmp_path / "a.DT")
    path.write_bytes(path.read_bytes()[:-7])
    found = read_radargram(path)
    assert np.array_equal(found.stored, np.tile(SAMPLES, 3)[:-1])
    assert (found.dt_ns, found.step_m, found.separation_m, found.marks) == (0.25, 0.02, 0.2, (4,))
    assert (found.summary()["recorded"], found.planned_traces) == ("2024-05-14T10:40:34", 6)
    assert "cut short" in found.warnings[0]


def test_ids_reports_a_second_step_and_does_not_guess_a_date(tmp_path):
    found = read_radargram(ids(tmp_path / "a.dt", date="05/03/22  10:40:34", second_step_m=0.04))
    assert (found.step_m, found.recorded) == (0.02, None)
    assert "0.04 m" in found.warnings[0] and "05/03/22 10:40:34" in found.warnings[1]


def test_each_gprmax_receiver_is_a_channel_with_its_strongest_field(tmp_path):
    path = gprmax(tmp_path / "a.out", [{"Ez": SAMPLES.T}, {"Ez": 0 * SAMPLES[0], "Ey": SAMPLES[0]}])
    merged, single = read_radargram(path), read_radargram(path, channel=1)
    assert np.array_equal(merged.samples, SAMPLES) and np.array_equal(single.samples, SAMPLES[:1])
    assert (merged.dt_ns, merged.channels, merged.warnings) == (pytest.approx(0.005), 2, ())
    assert "Ey is read" in single.warnings[0]
    (tmp_path / "log.out").write_text("a job's log")
    assert radar_files(tmp_path) == [path]
    with pytest.raises(InputError, match="isn't gprMax output"):
        read_radargram(tmp_path / "log.out")


def test_zonds_angles_are_satellite_fixes_and_its_marks_are_read(tmp_path):
    content = bytearray(segy(tmp_path / "a.sgy", "<").read_bytes())
    for trace in range(6):
        start = 3600 + 320 * trace
        struct.pack_into("<h2f", content, start + 70, 1, -815, 4730)
        struct.pack_into("<h", content, start + 88, 2)
        struct.pack_into("<2d", content, start + 182, -815.0006, 4730)
        struct.pack_into("<H", content, start + 236, 0x5555 * (trace == 3))
    (tmp_path / "a.sgy").write_bytes(content)
    found = read_radargram(tmp_path / "a.sgy")
    assert (found.fixes[5].latitude_deg, found.fixes[5].longitude_deg) == pytest.approx((47.5, -8.25001), abs=1e-9)
    assert (found.marks, found.coordinates_m) == ((3,), None)


def test_errors_name_their_cause(tmp_path):
    (tmp_path / "a.sg2").write_bytes(b"x")
    dt1(tmp_path / "lone.DT1").with_suffix(".HD").unlink()
    dt1(tmp_path / "other.DT1", **{"NUMBER OF PTS/TRC": 50})
    dt1(tmp_path / "empty.DT1").write_bytes(b"")
    causes = {
        "a.sg2": "SG2 isn't supported.*DT1, GPZ, DZT",
        "lone.DT1": "needs its header file lone.HD",
        "other.DT1": "40 samples, but other.HD says 50",
        "empty.DT1": "no whole trace",
        "absent.DT1": "doesn't exist",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_radargram(tmp_path / name)


def test_info_prints_json_and_keeps_warnings_out_of_it(tmp_path):
    path = dt1(tmp_path / "a.DT1")
    path.write_bytes(path.read_bytes()[:-1])
    done = wetfront("info", path, "--json")
    wanted = {"traces": 5, "samples": 40, "dt_ns": 0.25, "step_m": 0.1, "antenna_mhz": 500}
    assert json.loads(done.stdout).items() >= wanted.items()
    assert "cut short" in done.stderr
