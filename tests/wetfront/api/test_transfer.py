import pytest

from storage.formats.index.export import export_sections
from storage.formats.tables.probes import read_readings
from survey_model.errors import InputError
from tests.support.cli import wetfront
from tests.support.radar_files import assert_same_section, dzt, section
from wetfront import export_run, import_index, read_sections

SECTIONS = [section(profile=kind, kind=kind, cycle=cycle) for cycle in range(3) for kind in ("cop", "cmp")]


@pytest.fixture
def survey(tmp_path):
    export_sections(SECTIONS, tmp_path / "survey", "dt1")
    return tmp_path / "survey"


def test_files_come_out_of_a_stored_run_as_they_went_in(survey, tmp_path):
    (tmp_path / "p.csv").write_text(
        "time,probe,depth_m,theta,temperature_c,rain_mm\n"
        "2024-05-14 13:00:10,A,0.1,0.08,-1,\n2024-05-14 13:00:40,A,0.1,,3,\n2024-05-14 14:00,gauge,,,,0.2\n"
    )
    run = wetfront("import", survey / "index.csv", "--data", tmp_path / "data", "--probes", tmp_path / "p.csv").stdout
    options = "--format", "segy", "--run", run[:8], "--cycles", "0,2-9", "--profile", "cop"
    assert "2 files" in wetfront("export", tmp_path / "data", "--out", tmp_path / "out", *options).stdout
    for found, wanted in zip(read_sections(tmp_path / "out"), SECTIONS[::4], strict=True):
        assert_same_section(found, wanted)
    assert read_readings(tmp_path / "out/probes.csv") == read_readings(tmp_path / "p.csv")


@pytest.mark.parametrize("kind", ["cop", "warr", "zop", "vrp"])
def test_any_kind_is_imported_even_if_the_antennas_stood_still(tmp_path, kind):
    dzt(tmp_path / "a.DZT")
    heading = "file,profile,kind,cycle,time,x0_m,y0_m,x1_m,y1_m,offset_m"
    (tmp_path / "index.csv").write_text(f"{heading}\na.DZT,A,{kind},0,2024-05-14,1,1,1,1,0.5\n")
    import_index(tmp_path, tmp_path / "data")
    assert_same_section(*read_sections(tmp_path / "data"), *read_sections(tmp_path / "index.csv"))


def test_an_import_with_an_unreadable_file_stores_nothing(survey, tmp_path):
    (survey / "data/C002_cmp.HD").unlink()
    with pytest.raises(InputError, match=r"C002_cmp\.DT1 needs its header"):
        import_index(survey, tmp_path / "data")
    assert not (tmp_path / "data").exists()


def test_one_file_is_converted_without_an_index(tmp_path, caplog):
    assert export_run(dzt(tmp_path / "a.DZT"), tmp_path / "out", "netcdf") == 1
    [found] = read_sections(tmp_path / "out")
    assert (found.samples.shape, found.position_m[-1], found.antenna_mhz) == ((6, 40), 0.1, 400)
    assert "separation" in caplog.text


def test_a_wrong_choice_names_the_right_ones(survey, tmp_path):
    with pytest.raises(InputError, match="there are cop, cmp"):
        export_run(survey, tmp_path / "out", profiles=["COP"])
    with pytest.raises(InputError, match="choose from dt1"):
        export_run(survey, tmp_path / "out", "dzt")
    assert not (tmp_path / "out").exists()
