"""Every released name still exists. Names may be added."""

import inspect
import pkgutil
from enum import EnumMeta
from functools import cache

import pytest
import typer

from interpretation.analysis.options import option_names
from interpretation.analysis.runner import tables_of
from interpretation.method import find_method, method_names
from wetfront.cli import build
from wetfront.server.describe import descriptions

commands = cache(lambda: typer.main.get_command(build()))
described = cache(descriptions)


def has_python(entry):
    """`entry` is a dotted name, or that with one argument in brackets."""
    name, _, argument = entry.removesuffix(")").partition("(")
    try:
        found = pkgutil.resolve_name(name)
    except (AttributeError, ImportError):
        return False
    # An enumeration's arguments are those of Python's `enum`, and differ between its versions.
    if not argument or isinstance(found, EnumMeta):
        return True
    return argument in inspect.signature(found).parameters


def has_command(entry):
    """`entry` is a command, then perhaps a method, then perhaps a flag."""
    name, *words = entry.split()
    if (command := commands().commands.get(name)) is None:
        return False
    options = command.get_params(typer.Context(command))
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    if words and not words[0].startswith("-"):
        if (method := words.pop(0)) not in method_names():
            return False
        flags |= set(option_names(find_method(method)))
    return flags.issuperset(words)


def has_route(entry):
    """`entry` is a verb and a path, then perhaps a parameter."""
    verb, path, *parameters = entry.split()
    operation = described()["openapi.json"]["paths"].get(path, {}).get(verb)
    return operation is not None and {each["name"] for each in operation.get("parameters", ())}.issuperset(parameters)


def has_topic(entry):
    return entry in {channel["address"] for channel in described()["asyncapi.json"]["channels"].values()}


def exists(line):
    kind, entry = line.split(maxsplit=1)
    return {"python": has_python, "command": has_command, "route": has_route, "topic": has_topic}[kind](entry)


def lost_columns(line):
    """`line` is `METHOD TABLE: COLUMN ...`."""
    method, table, *columns = line.replace(":", " ").split()
    present = {each.name: each.columns for each in tables_of(method)}.get(table, ())
    return [f"{method} {table} {column}" for column in columns if column not in present]


def lines_of(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    assert lines
    return lines


def test_every_released_name_command_route_and_topic_exists(release):
    assert [line for line in lines_of(release / "surface.txt") if not exists(line)] == []


def test_every_released_column_exists(release):
    assert [lost for line in lines_of(release / "columns.txt") for lost in lost_columns(line)] == []


@pytest.mark.parametrize(
    "line",
    [
        "python wetfront.Absent",
        "python wetfront.Client.absent",
        "python wetfront.Client.start(absent)",
        "python wetfront.conformance.absent",
        "command absent",
        "command index --absent",
        "command analyse absent",
        "command analyse borehole --reflector-depth",
        "route get /api/v1/absent",
        "route put /api/v1/status",
        "route get /api/v1/runs/{run}/log absent",
        "topic wetfront/v1/{site}/absent",
    ],
)
def test_a_name_that_is_gone_is_noticed(line):
    assert not exists(line)


def test_a_column_or_table_that_is_gone_is_noticed():
    assert lost_columns("timelapse timelapse: theta_bulk absent") == ["timelapse timelapse absent"]
    assert lost_columns("timelapse absent: flags") == ["timelapse absent flags"]
