"""A recipe: the processing steps in their order, as typed models and as a TOML file."""

import json
import mmap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

import tomli_w
from pydantic import Field, ValidationError

from interpretation.processing.depth import Migrate, ToDepth, Topography
from interpretation.processing.difference import Difference
from interpretation.processing.filters import BandPass, Dewow, Gain, RemoveBackground
from interpretation.processing.slices import Slices
from interpretation.processing.spacing import Spacing
from interpretation.processing.step import Step
from interpretation.processing.time_zero import TimeZero
from survey_model.base import Model
from survey_model.documents import MAX_BYTES, parse_document, read_document
from survey_model.errors import InputError, blaming, explain

if TYPE_CHECKING:
    from xarray import Dataset

AnyStep = TimeZero | Dewow | BandPass | RemoveBackground | Gain | Spacing | Difference | Migrate | ToDepth | Topography
STEPS: dict[str, type[Step]] = {step.model_fields["kind"].default: step for step in get_args(AnyStep)}
MAX_STEPS = 50
_LABEL = '{"recipe": '
"""What stands before a recipe in the JSON of a figure's metadata, or of a table's first line."""


class Recipe(Model):
    """Processing steps in their order, with their settings.

    Attributes:
        format: The version of the file's format, which is 1.
        steps: Up to 50 steps from `wetfront.steps`.
        slices: If given, the processed lines are then cut into time slices.
    """

    format: Literal[1] = 1
    steps: tuple[Annotated[AnyStep, Field(discriminator="kind")], ...] = Field((), max_length=MAX_STEPS)
    slices: Slices | None = None

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Read a recipe's own file, or the recipe that was saved in a result or a figure.

        Args:
            path: A TOML or JSON recipe, or a NetCDF, CSV, PNG, SVG or PDF file that processing wrote.
        """
        path = Path(path)
        with blaming(path.name):
            if not path.is_file():
                raise InputError("there is no such file")
            if path.suffix.lower() == ".nc":
                return cls.parse(_netcdf_recipe(path))
            if path.suffix.lower() in (".png", ".svg", ".pdf", ".csv"):
                return cls.parse(_labelled_recipe(path))
            return cls.parse(read_document(path))

    @classmethod
    def of(cls, dataset: "Dataset") -> Self:
        """Return the recipe that made a dataset. That of raw data has no steps.

        Args:
            dataset: Any dataset from `open_file`, `open_run` or a processing function.
        """
        return cls.parse(dataset.attrs["recipe"]) if "recipe" in dataset.attrs else cls()

    @classmethod
    def parse(cls, content: str | bytes | dict[str, Any]) -> Self:
        """Check a recipe, and name the step and the setting of any mistake.

        Args:
            content: TOML or JSON text, or the dictionary that it holds.
        """
        document = content if isinstance(content, dict) else parse_document(content)
        if "format" not in document:
            raise InputError("it isn't a recipe, which starts with `format = 1`")
        if document["format"] != 1:
            raise InputError(f"it has `format = {document['format']!r:.20}`, and this version reads only `format = 1`")
        steps = document.get("steps", [])
        if not isinstance(steps, list | tuple) or len(steps) > MAX_STEPS:
            raise InputError(f"steps must be a list of at most {MAX_STEPS} [[steps]] tables")
        checked = [_parse_step(number, step) for number, step in enumerate(steps, 1)]
        try:
            return cls.model_validate(document | {"steps": checked})
        except ValidationError as error:
            raise InputError(explain(error)) from None

    def write(self, path: str | Path) -> None:
        """Save the recipe as TOML.

        Args:
            path: The file to write.
        """
        Path(path).write_text(self.to_toml(), encoding="utf-8")

    def to_toml(self) -> str:
        """Return the text of the recipe's file."""
        document = self.to_dict()
        tables = [f"[[steps]]\n{tomli_w.dumps(step)}" for step in document["steps"]]
        if self.slices:
            tables.append(f"[slices]\n{tomli_w.dumps(document['slices'])}")
        return "\n".join([f"format = {self.format}\n", *tables])

    def to_dict(self) -> dict[str, Any]:
        """Return what the recipe's file holds. Settings that are at their defaults are left out."""
        steps = [{"kind": step.kind} | step.model_dump(mode="json", exclude_defaults=True) for step in self.steps]
        slices = {"slices": self.slices.model_dump(mode="json", exclude_defaults=True)} if self.slices else {}
        return {"format": self.format, "steps": steps} | slices


def step_name(number: int, kind: str) -> str:
    return f"step {number} ({kind})"


def _parse_step(number: int, step: Any) -> Step:
    kind = step.get("kind") if isinstance(step, dict) else None
    if not isinstance(kind, str) or kind not in STEPS:
        raise InputError(f"step {number}: the kind {kind!r:.40} isn't one of {', '.join(STEPS)}")
    if unknown := step.keys() - STEPS[kind].model_fields.keys():
        known = ", ".join(name for name in STEPS[kind].model_fields if name != "kind")
        raise InputError(f"{step_name(number, kind)}: there is no setting {min(unknown)!r:.40}; there are {known}")
    with blaming(step_name(number, kind)):
        return STEPS[kind].model_validate(step)


def _netcdf_recipe(path: Path) -> str:
    import h5netcdf

    try:
        with h5netcdf.File(path, "r") as file:
            return str(file.attrs["recipe"])
    except (OSError, KeyError):
        raise InputError("it holds no recipe") from None


def _labelled_recipe(path: Path) -> dict[str, Any]:
    """PNG, SVG and PDF all store such metadata as plain text, so one search serves them all."""
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            if (start := content.find(_LABEL.encode())) >= 0:
                return json.JSONDecoder().raw_decode(content[start : start + MAX_BYTES].decode("latin-1"), len(_LABEL))[
                    0
                ]
    except (ValueError, RecursionError):
        pass
    raise InputError("it holds no recipe")
