"""The simulated person of `demo --by-hand`, who pulls the antennas along each line."""

from contextlib import suppress
from typing import Any

from acquisition.engine.facade import Engine
from hil_sim.control import Control
from survey_model.errors import InputError, StateError

_WALKING_SPEED_M_S = 0.2


class SimulatedOperator:
    """Moves the antennas as each prompt asks. With `answers_prompts` it also presses the buttons, as a user would."""

    def __init__(self, engine: Engine, control: Control, answers_prompts: bool) -> None:
        self._engine, self._control, self._answers_prompts = engine, control, answers_prompts
        self._followed: dict[str, Any] | None = None

    def follow_prompt(self) -> None:
        prompt = (self._engine.status()["run"] or {}).get("prompt")
        # By identity: a line that is redone has an equal prompt, and must be pulled again.
        if prompt is None or prompt is self._followed:
            return
        actions = prompt["actions"]
        if "begin" in actions or "end" in actions:
            self._move_antennas(prompt["cycle"], prompt["profile"], walk="end" in actions)
        self._followed = prompt
        if self._answers_prompts and "end" not in actions:
            with suppress(StateError, InputError):  # someone at the dashboard answered first
                self._engine.answer({"action": "begin" if "begin" in actions else "accept"})

    def _move_antennas(self, cycle: int, name: str, walk: bool) -> None:
        """Put the antennas at a line's start and, with `walk`, pull them to its end."""
        assert self._engine.core.run is not None  # only a run has prompts
        profile = next(one for one in self._engine.core.run.plan.profiles_in(cycle) if one.name == name)
        ends = [profile.antennas_m(station) for station in (0, profile.stations - 1)]
        first, last = ends[::-1] if profile.direction == "reverse" else ends
        start_m, end_m = ((antennas[:2] + antennas[3:5]) / 2 for antennas in (first, last))
        self._control.pull(start_m, end_m if walk else start_m, first[3:5] - first[:2], _WALKING_SPEED_M_S)
