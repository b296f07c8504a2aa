import pytest

from drivers.registry import create
from survey_model.clock import Clock
from survey_model.errors import InputError
from survey_model.rig import DeviceConfig
from tests.support.plugins import install_entry_points

BAND = {"resource": "TCPIP0::127.0.0.1::1::SOCKET", "start_mhz": 10, "stop_mhz": 20}
PROBE = {"address": "1", "model": "5tm"}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"driver": "grlb"}, "no driver is named 'grlb'; those installed are .*grbl"),
        ({"driver": "grbl"}, "port: this setting is required"),
        ({"driver": "grbl", "port": "COM3", "buad": 9600}, "buad: unknown setting"),
        ({"driver": "grbl", "port": "spy://COM3?file=log"}, "a port is a device"),
        ({"driver": "spidar", "host": "user@example/path"}, "host"),
        ({"driver": "librevna", **BAND, "start_mhz": 30}, "below stop_mhz"),
        ({"driver": "copper-mountain", **BAND, "binary": True}, "HiSLIP"),
        ({"driver": "sdi12", "port": "COM3", "probes": {"a": PROBE, "b": PROBE}}, "same address"),
        ({"driver": "sdi12", "port": "COM3", "probes": {"a": PROBE | {"address": "0A1!"}}}, "address"),
    ],
)
def test_a_bad_table_is_refused_with_the_device_and_the_cause(table, cause):
    with pytest.raises(InputError, match=f"^devices.thing: .*{cause}"):
        create("thing", DeviceConfig(**table), Clock())


@pytest.mark.parametrize(
    ("name", "target", "cause"),
    [
        ("mine", "absent:Driver", "can't be loaded"),
        ("mine", "json:loads", "lacks Settings"),
        ("grbl", "json:loads", "two packages"),
    ],
)
def test_a_broken_package_is_named(tmp_path, monkeypatch, name, target, cause):
    install_entry_points(monkeypatch, tmp_path, "wetfront.drivers", {name: target})
    with pytest.raises(InputError, match=cause):
        create("thing", DeviceConfig(driver=name), Clock())
