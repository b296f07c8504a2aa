from wetfront.cli.sim import _write_config


def test_a_restart_replaces_its_own_configuration_and_keeps_an_edited_one(tmp_path):
    path = tmp_path / "sim.toml"
    for port in (1, 2):
        _write_config(path, f"port = {port}\n")
    assert list(tmp_path.iterdir()) == [path]
    path.write_text(edited := path.read_text() + "[http]\nport = 9000\n")
    _write_config(path, "port = 3\n")
    assert path.read_text().startswith("port = 3")
    assert (tmp_path / "sim-edited-1.toml").read_text() == edited
