"""A method's settings as JSON Schema, with the labels and units that a form shows."""

import inspect
from typing import Any

from pydantic.fields import FieldInfo

from geophysics.petrophysics import Relation
from interpretation.analysis.options import file_marker, flag_of
from interpretation.method import find_settings

RELATIONS = {
    "ferre": ("Ferré (1996)", ()),
    "topp": ("Topp (1980)", ()),
    "topp-forward": ("Topp (1980), fitted as ε(θ)", ()),
    "crim": ("CRIM", ("porosity", "grain_permittivity", "temperature_c")),
    "lichtenecker-rother": ("Lichtenecker–Rother", ("porosity", "grain_permittivity", "exponent", "temperature_c")),
    "hashin-shtrikman": (
        "Hashin–Shtrikman",
        ("porosity", "grain_permittivity", "cementation", "saturation_exponent", "temperature_c"),
    ),
    "polynomial": ("Polynomial of the site", ("coefficients",)),
    "fit": ("Fit to measured pairs", ("pairs",)),
}
"""Each relation's label, and the parameters on which its θ depends."""

_UNITS = {
    "_mm_min": "mm/min",
    "_mm_day": "mm/day",
    "_l_min": "l/min",
    "_m_ns": "m/ns",
    "_m_s": "m/s",
    "_percent": "%",
    "_mhz": "MHz",
    "_mm": "mm",
    "_m2": "m²",
    "_ns": "ns",
    "_m": "m",
    "_s": "s",
    "_c": "°C",
}
"""By the ending of a field's name. An ending comes before any shorter one that it ends with."""
_MAX_MAIN_UNNAMED = 6


def settings_schema(method: str) -> dict[str, Any]:
    """Return the schema, in which each property also has a `label`, a `unit`, its command-line `option` and `from_file`.

    `main` lists the settings to show first. A settings class names them in a class variable, `main_settings`. Without
    it they are the required ones, then its own before those that it inherits.
    """
    settings = find_settings(method)
    fields, schema = settings.model_fields, settings.model_json_schema()
    for model in (schema, *schema.get("$defs", {}).values()):
        for name, entry in model.get("properties", {}).items():
            field = fields.get(name) if model is schema else None
            entry["label"], entry["unit"] = label_and_unit(name, field)
            entry["option"] = field and flag_of(name)
            entry["from_file"] = field is not None and file_marker(field) is not None
    if relation := schema.get("$defs", {}).get(Relation.__name__):
        relation["choices"] = {name: {"label": label, "fields": used} for name, (label, used) in RELATIONS.items()}
    own = inspect.get_annotations(settings)
    ranked = sorted(fields, key=lambda name: (not fields[name].is_required(), name not in own))
    return schema | {"main": list(getattr(settings, "main_settings", ranked[:_MAX_MAIN_UNNAMED]))}


def label_and_unit(name: str, field: FieldInfo | None = None) -> tuple[str, str]:
    """Return a field's title, or else its name in words, and the unit with which its name ends."""
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    words = name.removesuffix(ending).replace("_", " ").capitalize().replace("theta", "θ").replace("Theta", "θ")
    return (field and field.title) or words, _UNITS.get(ending, "m³/m³" if name.endswith("theta") else "")
