"""The simulated grounds: a ray-traced tank, a replay of files, or a solved forward model."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat

from hil_sim.grounds.ground import Ground
from hil_sim.grounds.replay import ReplayGround, ReplaySpec
from hil_sim.grounds.tank import Tank, TankSpec
from survey_model.base import Model

__all__ = ["FlowTankSpec", "Ground", "GroundSpec", "RehearsalSpec", "ReplaySpec", "TankSpec", "make_ground"]


class RehearsalSpec(Model):
    kind: Literal["rehearsal"] = "rehearsal"
    folder: Path = Field(description="What `wetfront simulate` wrote")


class FlowTankSpec(Model):
    """A tank whose water follows Richards' equation. By default it is one column of the sand of Lytle (2019)."""

    kind: Literal["flow"] = "flow"
    scenario: dict[str, Any] = Field(
        {"domain": {"cell_width_m": 4.0, "cell_height_m": 0.01}, "sprinklers": [{"flux_mm_min": 1.0}]},
        description="The tables of a scenario. Its sprinklers give the pattern of the flux",
    )
    sprinklers: dict[str, PositiveFloat] = Field(
        {"irrigation": 1.0}, description="The outputs that give water, each with its multiple of the scenario's flux"
    )
    antenna_mhz: float = Field(1000.0, ge=10, le=10_000)
    longest_step_s: PositiveFloat = Field(2.0, description="Of the flow's solver; 10 s would bias a fitted Ks by 20%")


GroundSpec = Annotated[TankSpec | FlowTankSpec | ReplaySpec | RehearsalSpec, Field(discriminator="kind")]


def make_ground(spec: GroundSpec, start_s: float) -> Ground:
    """Return the ground in its initial state at `start_s`, on the clock that later calls use."""
    # These are imported here, because scipy and numba would slow the start of every other simulation.
    if isinstance(spec, FlowTankSpec):
        from hil_sim.grounds.flow_tank import FlowTank

        return FlowTank(spec, start_s)
    if isinstance(spec, RehearsalSpec):
        from hil_sim.forward_model.ground import SolvedGround
        from hil_sim.forward_model.solution import Solution

        return SolvedGround(Solution.load(spec.folder), start_s)
    return Tank(spec, start_s) if isinstance(spec, TankSpec) else ReplayGround(spec)
