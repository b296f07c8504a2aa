"""Finds drivers through the `wetfront.drivers` entry point."""

from typing import Any

from survey_model.base import Model
from survey_model.clock import Clock
from survey_model.devices import Device
from survey_model.errors import InputError, blaming
from survey_model.plugins import load_plugin, plugin_names
from survey_model.rig import DeviceConfig


def create(name: str, config: DeviceConfig, clock: Clock) -> Device:
    """Return the configured device, with its settings checked. It isn't opened."""
    driver, settings = _checked(name, config)
    return driver(name, settings, clock)


def settings_of(name: str, config: DeviceConfig) -> dict[str, Any]:
    """Return a device's settings as its driver reads them: with their defaults, and with "10" as a number."""
    return _checked(name, config)[1].model_dump()


def names() -> list[str]:
    return plugin_names("driver")


def load(driver: str) -> type[Device]:
    if driver not in names():
        raise InputError(f"no driver is named {driver[:60]!r}; those installed are {', '.join(names())}")
    return load_plugin("driver", driver, ("Settings", "open", "close", "snapshot"))


def _checked(name: str, config: DeviceConfig) -> tuple[type[Device], Model]:
    with blaming(f"devices.{name}"):
        driver = load(config.driver)
        return driver, driver.Settings.model_validate(config.settings)
