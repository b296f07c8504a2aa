"""Writes docs/reference/python-api.md from the public signatures and docstrings: `python -m tests.docs.python_api`.

A docstring describes each parameter under `Args:` and each field under `Attributes:`. A field may instead have a string
under it, or a pydantic `description`. A name, parameter or field without a description is an error.
"""

import ast
import dataclasses
import enum
import inspect
import re
import sys
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from pydantic import BaseModel

import wetfront
import wetfront.conformance

PAGE = Path(__file__).parents[2] / "docs/reference/python-api.md"

_INTRODUCTION = """# Python API

This page lists every public name. All other modules and packages are internal, and may change.
[Use wetfront from Python](../how-to/python.md), [Write a driver](../how-to/write-a-driver.md) and
[Write a method](../how-to/write-a-method.md) have examples.
The page is generated from the docstrings by `python -m tests.docs.python_api`."""

_HEADINGS = {
    "Data and analysis": "",
    "Processing": r"wetfront\.api\.processing|interpretation\.processing",
    "The daemon": r"wetfront\.api\.(client|subscription)",
    "Records": r"survey_model\.section",
    "Methods": r"interpretation\.method$|survey_model\.results",
    "Errors": r"survey_model\.errors",
    "Drivers": r"survey_model\.(base|clock|devices)",
    "Conformance": r"wetfront\.conformance",
}
"""The page's sections, each with the modules that define its names. The first section takes all other names."""


class Undescribed(Exception):
    pass


def render():
    sections = {heading: [] for heading in _HEADINGS}
    for name, thing, home in sorted([*_public(wetfront), *_public(wetfront.conformance)], key=_source_order):
        heading = [heading for heading, modules in _HEADINGS.items() if re.match(modules, home.__name__)][-1]
        sections[heading] += describe(name, thing) if callable(thing) else _constant(name, thing, home)
    paragraphs = [paragraph for heading, body in sections.items() for paragraph in (f"## {heading}", *body)]
    return "\n\n".join([_INTRODUCTION, *filter(None, paragraphs)]) + "\n"


def describe(name, thing):
    """Return the paragraphs about a function or a class."""
    title = f"### `{name.removeprefix('wetfront.')}`"
    if inspect.isclass(thing):
        return [title, *_class(name, thing)]
    return [title, *_function(name, thing)]


def _public(module):
    """Yield each public name, its value, and the module that defines it."""
    for short in module.__all__:
        thing = getattr(module, short)
        if inspect.ismodule(thing):
            yield from _public(thing)
        else:
            home = inspect.getmodule(thing) if callable(thing) else _home_of_constant(short)
            yield f"{module.__name__}.{short}", thing, home


def _home_of_constant(short):
    ours = (module for module in list(sys.modules.values()) if PAGE.parents[2] in _path(module).parents[:4])
    return next(module for module in ours if hasattr(module, short) and short in _assignment_docs(module))


def _path(module):
    return Path(getattr(module, "__file__", None) or "/")


def _source_order(entry):
    name, thing, home = entry
    defined = re.search(rf"^(?:def |class )?{name.rpartition('.')[2]}\b", inspect.getsource(home), re.M)
    return (
        not inspect.isfunction(thing),
        "wetfront." not in home.__name__,
        home.__name__,
        defined.start() if defined else 0,
    )


def _assignment_docs(owner):
    """Return the string under each assignment of a module or a class, by the name assigned."""
    tree = ast.parse(inspect.getsource(owner))
    return {
        ast.unparse(first.targets[0] if isinstance(first, ast.Assign) else first.target): " ".join(
            second.value.value.split()
        )
        for first, second in pairwise((tree.body[0] if inspect.isclass(owner) else tree).body)
        if isinstance(first, ast.Assign | ast.AnnAssign) and isinstance(second, ast.Expr)
        if isinstance(second.value, ast.Constant)
    }


def _constant(name, value, home):
    short = name.removeprefix("wetfront.")
    shown = f" It is {value}." if isinstance(value, int | float) else ""
    return [f"### `{short}`", _assignment_docs(home)[name.rpartition(".")[2]] + shown]


def _function(name, function, doc=None):
    """Return a function's call with its description, and the list of its parameters."""
    text, meanings = _parse(name, doc or function.__doc__)
    signature = inspect.signature(function)
    parameters = [each for each in signature.parameters.values() if each.name not in ("self", "cls")]
    if stale := meanings.keys() - {each.name for each in parameters}:
        raise Undescribed(f"{name} describes {', '.join(sorted(stale))}, which it doesn't take")
    bare = inspect.Signature([each.replace(annotation=each.empty, default=each.empty) for each in parameters])
    returns = signature.return_annotation
    arrow = "" if returns in (None, "None", signature.empty) else f" -> {_type(returns)}"
    items = [_item(name, each.name, each.annotation, each.default, meanings.get(each.name)) for each in parameters]
    return [f"**`{name.rpartition('.')[2]}{bare}{arrow}`** {text}", "\n".join(items)]


def _class(name, kind):
    text, meanings = _parse(name, vars(kind).get("__doc__"))
    meanings |= _assignment_docs(kind)
    bases = [f"`{base.__name__}`" for base in kind.__bases__ if base.__name__ in wetfront.__all__]
    fields = [_item(name, *field, meanings.get(field[0]) or described) for *field, described in _fields(kind)]
    paragraphs = [f"Extends {' and '.join(bases)}. " * bool(bases) + text, "\n".join(fields)]
    constructor = vars(kind).get("__init__")
    if inspect.isfunction(constructor) and constructor.__name__ == "__init__" and not dataclasses.is_dataclass(kind):
        if constructor.__doc__:
            paragraphs += _function(f"{name}.__init__", constructor)
        else:
            paragraphs[:1] = _function(name, constructor, f"{paragraphs[0]}\n\n{_sections(kind.__doc__)}")
    for short, member in vars(kind).items():
        if short.startswith(("_", "model_")) or short == "apply":  # only the pipeline applies a step
            continue
        if isinstance(member, property | cached_property):
            paragraphs.append(f"**`{short}`** {_parse(f'{name}.{short}', member.__doc__)[0]}")
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            paragraphs += _function(f"{name}.{short}", getattr(kind, short))
    return paragraphs


def _fields(kind):
    """Yield each field's name, type, default, and pydantic description."""
    empty = inspect.Parameter.empty
    if issubclass(kind, enum.Enum):
        yield from ((member.name, repr(member.value), empty, None) for member in kind)
    elif issubclass(kind, BaseModel):
        for short, field in kind.model_fields.items():
            default = empty if field.is_required() else field.get_default(call_default_factory=True)
            yield short, field.annotation, default, field.description
    elif dataclasses.is_dataclass(kind):
        for field in (field for field in dataclasses.fields(kind) if not field.name.startswith("_")):
            default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
            yield field.name, field.type, empty if default is dataclasses.MISSING else default, None
    else:
        annotations = inspect.get_annotations(kind).items()
        yield from ((short, each, vars(kind).get(short, empty), None) for short, each in annotations if short[0] != "_")


def _parse(name, doc):
    """Return a docstring's prose, and its descriptions by parameter or field."""
    if not doc or doc.startswith(f"{name.rpartition('.')[2]}("):  # a dataclass's default docstring is its signature
        raise Undescribed(f"{name} has no docstring")
    doc = inspect.cleandoc(doc)
    entries = re.findall(r"^    \**(\w+): (.*(?:\n {8}.*)*)", _sections(doc), re.M)
    return _SECTION.sub("", doc).strip(), {short: " ".join(meaning.split()) for short, meaning in entries}


_SECTION = re.compile(r"^(?:Args|Attributes):\n(?:    .*\n?)+", re.M)


def _sections(doc):
    return "\n".join(_SECTION.findall(inspect.cleandoc(doc)))


def _item(owner, short, annotation, default, meaning):
    if not meaning:
        raise Undescribed(f"{owner} doesn't describe {short}")
    default = "" if default is inspect.Parameter.empty else f" = {default!r}"
    return f"- `{short}: {_type(annotation)}{default}` {meaning.rstrip('.')}."


def _type(annotation):
    """Return an annotation as it is written in source, whatever the versions of Python and numpy."""
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(r"ForwardRef\('(.*?)'.*?\)|'([A-Z]\w+)'", r"\1\2", text)
    text = re.sub(r"\b(?:[a-z_]\w*\.)+(?=[A-Za-z])", "", text)
    text = re.sub(rf"(?:ndarray|NDArray){_BRACKETS}", "ndarray", text)
    text = re.sub(rf"Annotated\[((?:[\w |]|{_BRACKETS})+), (?:[^\[\]]|{_BRACKETS})*\]", r"\1", text)
    text = re.sub(rf"Optional({_BRACKETS})", lambda found: f"{found[1][1:-1]} | None", text)
    text = re.sub(rf"Union({_BRACKETS})", lambda found: re.sub(r", (?![^\[]*\])", " | ", found[1][1:-1]), text)
    return text.replace("NoneType", "None").replace("~", "")


_BRACKETS = r"\[(?:[^\[\]]|\[(?:[^\[\]]|\[[^\[\]]*\])*\])*\]"
"""Square brackets and their content, nested up to three deep."""


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8", newline="\n")
