"""The manual's links lead somewhere, its files are valid, and each of its commands is run by some test."""

import re
import shlex
import tomllib
from itertools import pairwise

import pytest
import typer

from drivers.registry import create
from interpretation.analysis.options import option_names
from interpretation.method import find_method
from survey_model.clock import Clock
from survey_model.plan import make_plan
from survey_model.rig import DeviceConfig
from survey_model.version import VERSION
from tests.docs.manual import NOT_RUN, PAGES, ROOT, anchor, blocks, follow, steps, steps_to_run
from tests.support.cli import wetfront
from wetfront.cli import build


def commands(page):
    """Return the arguments of each wetfront command in a page's shell blocks and in its prose."""
    lines = [step.text for step in steps(page) if step.language == "sh"]
    lines += re.findall(r"`(wetfront [a-z][^`]*)`", page.read_text(encoding="utf-8"))
    found = (re.match(r"(?:wetfront|python3 run\.py) (?!test|bench|lint)(.*)", line, re.S) for line in lines)
    return [shlex.split(re.split(r" [>|&]", match[1])[0], comments=True) for match in found if match]


def test_links_lead_to_files_and_headings_and_the_readme_lists_every_page():
    linked = set()
    for page in PAGES:
        for target, heading in re.findall(r"\]\((?!\w+://)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
            path = (page.parent / target).resolve() if target else page
            assert path.exists(), f"{page}: {target}"
            if heading:
                titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
                assert heading in map(anchor, titles), f"{page}: #{heading}"
            if page == ROOT / "README.md":
                linked.add(path)
    assert [page for page in PAGES if ROOT / "docs" in page.parents and not {page, page.parent} & linked] == []


def test_every_step_is_followed_by_a_test_or_listed_with_a_reason():
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    followed = {
        (ROOT / "docs" / page, section) for page, section in re.findall(r'follow\(\s*"(.*?)(?:#(.*?))?"', sources)
    }
    assert [
        (page.name, step.text)
        for page in PAGES
        for step in steps_to_run(page)
        if not {(page, ""), (page, step.section)} & followed
    ] == []
    every = [step.text for page in PAGES for step in steps(page)]
    assert [start for start in NOT_RUN if not any(text.startswith(start) for text in every)] == []


def test_a_reader_who_leaves_a_step_out_or_keeps_a_placeholder_fails(tmp_path):
    sites = "how-to/many-sites.md"  # not named in the calls, since they mustn't count as following it
    with pytest.raises(AssertionError, match="steps that no test takes"), follow(sites, tmp_path):
        pass
    with pytest.raises(AssertionError, match="isn't the test's"), follow(sites, tmp_path) as page:
        page.take("sync")


def test_every_command_and_option_in_the_manual_exists():
    program, seen = typer.main.get_command(build()), 0
    # That page's method isn't installed here. Its own test runs its commands.
    for page in (page for page in PAGES if page.name != "write-a-method.md"):
        for words in commands(page):
            command, rest = program, list(words)
            while hasattr(command, "commands") and rest and not rest[0].startswith("-"):
                assert rest[0] in command.commands, f"{page}: {words}"
                command = command.commands[rest.pop(0)]
            known = {"--help", *(flag for option in command.params for flag in option.opts + option.secondary_opts)}
            if words[0] in ("analyse", "demo", "reprocess", "simulate"):
                named = [after for before, after in pairwise(words) if before in ("analyse", "--method", "--scenario")]
                method = next((name for name in named if re.fullmatch(r"[a-z][a-z-]+", name)), "timelapse")
                known |= set(option_names(find_method(method)))
            flags = {word.partition("=")[0] for word in rest if word.startswith("--")}
            unknown = {flag for flag in flags - known if flag.replace("--no-", "--") not in known}
            assert unknown == set(), f"{page}: {words}"
            seen += 1
    assert seen > 100


def test_every_toml_block_parses_and_its_plans_and_devices_are_valid():
    documents = [tomllib.loads(block) for page in PAGES if "docs" in page.parts for block in blocks(page, "toml")]
    plans = [make_plan(document) for document in documents if {"schedule", "profiles"} <= document.keys()]
    named = [entry for document in documents for entry in document.get("devices", {}).items()]
    devices = [
        create(name, DeviceConfig(**settings), Clock())
        for name, settings in named
        if settings["driver"] != "anemometer"
    ]
    assert len(plans) >= 2 and len(devices) >= 3


def test_the_help_lists_every_command_under_a_task_and_gives_a_methods_units():
    overview = wetfront("--help").stdout
    assert "Other:" not in overview and "...\n" not in overview.partition("Options:")[2]
    assert set(re.findall(r"^  ([a-z][a-z-]*)  ", overview, re.M)) == set(typer.main.get_command(build()).commands)
    assert "--baseline-velocity <m/ns>" in wetfront("analyse", "timelapse", "--help").stdout
    assert wetfront("--version").stdout == f"wetfront {VERSION}\n"
