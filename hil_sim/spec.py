"""What to simulate."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from hil_sim.grounds import GroundSpec, TankSpec
from survey_model.base import Model
from survey_model.rig import Identifier, Rig, gantry_rig

ControllerName = Literal["grbl", "grblhal", "fluidnc"]
RadarName = Literal["spidar", "copper-mountain", "fieldfox", "librevna", "oscilloscope"]
PROBES_DEVICE = "probes"


class ProbeSpec(Model):
    model: Literal["teros11", "teros12", "5te", "5tm"] = "teros12"
    x_m: float
    y_m: float
    depth_m: float = Field(ge=0)
    temperature_c: float = Field(18.0, ge=-40, le=60, description="Below zero, the soil around it is frozen")


class SimSpec(Model):
    rig: Rig = Field(default_factory=gantry_rig)
    ground: GroundSpec = TankSpec()
    controller: ControllerName = "grbl"
    radar: RadarName = "spidar"
    trigger_cable: bool = Field(False, description="From the controller's output 0 to the oscilloscope's pulser")
    homing_lock: bool = Field(False, description="grblHAL's $22=5: only homing unlocks it")
    wifi_join_s: float = Field(0.0, ge=0, le=600, description="How long FluidNC's banner waits for Wi-Fi at power-up")
    refuses_idle_stop: bool = Field(False, description="The SPIDAR or the oscilloscope refuses a stop when stopped")
    probes: dict[Identifier, ProbeSpec] = Field(default_factory=dict, max_length=62, description="On one SDI-12 bus")
    origin_deg: tuple[float, float] = Field((39.75, -105.22), description="Where x (east) and y (north) are zero")
    wire: Literal["auto", "pty", "socket"] = Field("auto", description="For serial devices: ptys where there are any")
    start_m: dict[Identifier, float] = Field(default_factory=dict, description="Where axes stand; else near home")
    seed: int = Field(0, ge=0)
    radar_lag_s: float = Field(0.012, ge=0, le=1, description="From a measurement to its stamp")
    drift_ppm: float = Field(50.0, ge=0, le=10_000, description="Each device's clock is off by half to all of this")
    latency_s: float = Field(0.001, ge=0, le=1, description="The minimum delay of a message")
    points_per_s: PositiveFloat = Field(500_000, description="How fast the free-running radar samples")

    @model_validator(mode="after")
    def _fits_the_rig(self) -> Self:
        for name, position_m in self.start_m.items():
            axis = self.rig.axes.get(name)
            if axis is None or not axis.min_m <= position_m <= axis.max_m:
                raise ValueError(f"start_m.{name} isn't within an axis of the rig")
        if self.controller == "grbl" and any(axis.letter not in "XYZ" for axis in self.rig.axes.values()):
            raise ValueError("stock Grbl has only the axes X, Y and Z")
        if self.trigger_cable and (self.controller == "grbl" or self.radar != "oscilloscope"):
            raise ValueError("a trigger cable needs grblhal or fluidnc at one end, and the oscilloscope at the other")
        if self.homing_lock and self.controller != "grblhal":
            raise ValueError("only grblhal has a homing lock")
        if self.wifi_join_s and self.controller != "fluidnc":
            raise ValueError("only fluidnc joins Wi-Fi")
        if self.ground.kind == "replay" and self.radar != "spidar":
            raise ValueError("only the spidar replays recorded traces unchanged")
        if not (abs(self.origin_deg[0]) < 89 and abs(self.origin_deg[1]) < 179.9):
            raise ValueError("origin_deg is a latitude and a longitude, away from the poles and the date line")
        return self
