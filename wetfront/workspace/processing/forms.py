"""Describes each step's settings to the page, from the steps' own models."""

from typing import Any

from interpretation.processing.recipe import STEPS
from interpretation.processing.slices import Slices
from survey_model.base import Model


def step_forms() -> list[dict[str, Any]]:
    """Return the steps in their usual order, and then the slices."""
    return [*(_form(kind, step) for kind, step in STEPS.items()), _form("slices", Slices)]


def _form(kind: str, model: type[Model]) -> dict[str, Any]:
    schema = model.model_json_schema()
    fields = [
        {"name": name, "label": field["title"], "type": _input_type(field), "choices": field.get("enum")}
        | {key: field.get(key) for key in ("unit", "help", "method", "default")}
        for name, field in schema["properties"].items()
        if name != "kind"
    ]
    return {"kind": kind, "title": schema["title"], "help": schema["description"], "fields": fields}


def _input_type(field: dict[str, Any]) -> str:
    if "enum" in field:
        return "choice"
    if field.get("type") == "array":
        return "pairs" if field["items"]["type"] == "array" else "list"
    return "switch" if field.get("type") == "boolean" else "number"
