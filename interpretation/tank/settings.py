"""What a user can say about a tank's images, beside its water."""

from typing import Literal

from pydantic import Field

from interpretation.water.settings import WaterSettings


class TankSettings(WaterSettings):
    migration: Literal["split-step", "stolt", "kirchhoff", "none"] = Field(
        "split-step", description="How profiles are imaged: split-step, stolt, kirchhoff or none"
    )
