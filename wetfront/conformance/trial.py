"""One driver under test, and the steps that several rules share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.trial_trace import trial_settings
from survey_model.clock import Clock
from survey_model.devices import RadarSettings, settings_in_use
from survey_model.errors import DeviceError

NAME = "trial"
FLOOR_S = 20.0


class Skip(Exception):
    pass


@dataclass
class Trial:
    device: Any
    clock: Clock
    radar: RadarSettings | None
    move_to_m: Mapping[str, float] | None
    output: str | None

    def opened(self) -> Any:
        self.device.open()
        return self.device

    def configured(self) -> RadarSettings:
        settings = self.radar or trial_settings(self.device)
        self.opened().configure(settings)
        return settings_in_use(self.device, settings)

    def homed(self) -> tuple[Mapping[str, float], float]:
        """Return the target, and a gentle speed."""
        if not self.move_to_m:
            raise Skip("it would move the gantry; give a safe position to move to")
        self.opened().start_homing()
        self.finish()
        require(self.device.status().homed, "status doesn't say homed after homing")
        return self.move_to_m, min(self.device.limits()[letter].max_speed_m_s for letter in self.move_to_m) / 2

    def finish(self) -> None:
        require(self.device.wait(self.clock.deadline(600, FLOOR_S)), "wait never returned True")

    def require_at(self, target_m: Mapping[str, float]) -> None:
        status = self.device.status()
        require(status.state == "idle", f"its state is {status.state} after wait returned True")
        error_m = max(abs(status.position_m[letter] - value) for letter, value in target_m.items())
        require(error_m < 0.001, f"status is {error_m:g} from the target; positions are in metres")

    def require_stamps(self, stamps_s: Any, since_s: float, what: str) -> None:
        within = (since_s - 1e-3 <= np.asarray(stamps_s)) & (np.asarray(stamps_s) <= self.clock.monotonic() + 1e-3)
        require(within.all(), f"{what} isn't a recent time on the injected clock's monotonic")


def require(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


@contextmanager
def raises(kind: type[DeviceError], what: str) -> Iterator[None]:
    try:
        yield
    except kind as error:
        require(error.device == NAME, "its errors must carry the name that it was given")
    else:
        raise AssertionError(f"{what} didn't raise {kind.__name__}")
