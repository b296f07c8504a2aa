"""What every processing step has in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import Field, model_validator

from survey_model.base import Model
from survey_model.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True)
class Repeats:
    """All passes along the profile that a step works on, each as it enters that step."""

    cycles: Sequence[int]
    cycle: int
    """The one being processed."""
    first_cycle: int
    """The first that can be read."""
    load: Callable[[int], "Dataset"]

    @property
    def first(self) -> "Dataset":
        """The pass on which automatic settings are measured, so that all repeats get the same ones."""
        return self.load(self.first_cycle)


class Step(Model):
    """One operation on a pass. Its fields are its settings, and its docstring is its help in the page."""

    kind: str
    axes: ClassVar[tuple[str, ...]] = ("time_ns",)
    """The vertical axes that it works on."""
    common_offset_only: ClassVar[bool] = False

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        """Return the processed pass, and leave `profile` as it is."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _refuse_settings_of_other_methods(self) -> Self:
        for name, field in type(self).model_fields.items():
            method = field.json_schema_extra.get("method") if isinstance(field.json_schema_extra, dict) else None
            if method and getattr(self, name) != field.default and method != getattr(self, "method", None):
                raise ValueError(f'{name} is used only with method = "{method}"')
        return self


def kind_field(name: str) -> Any:
    return Field(name, description="The step's name in a recipe's file.")


def setting(default: Any, label: str, unit: str, description: str, method: str = "", **limits: Any) -> Any:
    """Declare a step's field with the words that the page shows. `method` names the only method that uses it."""
    words: Any = {"unit": unit, "help": description, "method": method}
    whole = f"{label}{f' ({unit})' if unit else ''}{f', for `{method}`' if method else ''}. {description}"
    return Field(default, title=label, description=whole, json_schema_extra=words, **limits)


def period_ns(profile: "Dataset") -> float:
    """Return the pulse's period, as measured on the first pass before any step."""
    if "pulse_mhz" not in profile.attrs:
        raise InputError("the traces show no pulse from which to choose this step's settings; give them")
    return 1000 / float(profile.attrs["pulse_mhz"])
