"""The simulated grounds: a ray-traced tank, a replay of files, or a solved forward model."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from hil_sim.grounds.ground import Ground
from hil_sim.grounds.replay import ReplayGround, ReplaySpec
from hil_sim.grounds.tank import Tank, TankSpec
from survey_model.base import Model

__all__ = ["Ground", "GroundSpec", "RehearsalSpec", "ReplaySpec", "TankSpec", "make_ground"]


class RehearsalSpec(Model):
    kind: Literal["rehearsal"] = "rehearsal"
    folder: Path = Field(description="What `wetfront simulate` wrote")


GroundSpec = Annotated[TankSpec | ReplaySpec | RehearsalSpec, Field(discriminator="kind")]


def make_ground(spec: GroundSpec, start_s: float) -> Ground:
    """Return the ground in its initial state at `start_s`, on the clock that later calls use."""
    if isinstance(spec, RehearsalSpec):
        # Imported here, because scipy and numba would slow the start of every other simulation.
        from hil_sim.forward_model.ground import SolvedGround
        from hil_sim.forward_model.solution import Solution

        return SolvedGround(Solution.load(spec.folder), start_s)
    return Tank(spec, start_s) if isinstance(spec, TankSpec) else ReplayGround(spec)
