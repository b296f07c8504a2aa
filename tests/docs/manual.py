"""The manual's pages, and a reader who types what they say.

Each line of a shell block, and each Python block, is a step. A test takes a page's steps, or one section's, in order:

    with follow("how-to/timelapse.md", tmp_path) as page:
        page.run("analyse")

It fails if it leaves one out. A step that no test can take is listed in `NOT_RUN`.
"""

import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest
from typer.testing import CliRunner

from storage.formats.tables.tabular import read_table
from tests.support.cli import wetfront
from tests.support.servers import find_program
from wetfront import Client
from wetfront.cli import build

ROOT = Path(__file__).parents[2]
PAGES = sorted(
    [*ROOT.glob("*.md"), *(page for folder in ("docs", "deploy", "examples") for page in (ROOT / folder).rglob("*.md"))]
)
DAEMON = "http://127.0.0.1:8750"

NOT_RUN = {
    "python3 run.py test": "it is this suite",
    "python3 run.py lint": ".ci/run runs it",
    "python3 run.py bench": "the benchmarks take many minutes",
    "python3 run.py demo": "run.py installs into the checkout; tests/wetfront/test_demo.py runs the demo",
    ".ci/run": "it runs this suite",
    "python3 deploy/offline/bundle.py": "it downloads every wheel; .ci/check-package runs it",
    "sudo python3 bundle/install.py": "it needs root; .ci/check-package runs it without",
    "sudo useradd": "it needs root, and changes the computer",
    "sudo install": "it needs root, and changes the computer",
    "sudo cp deploy/": "it needs root, and changes the computer",
    "sudo systemctl": "it needs a running systemd",
    "sudo udevadm": "it needs a running udev and a real serial port",
    "python -m pip install --no-deps ./examples/driver-package": "it would change the environment under test",
    "python -m pytest examples/driver-package/tests": "tests/wetfront/test_conformance.py runs it",
    "wetfront analyse timelapse ../shared/reference/tank/": "it is slow, and test_reference_tanks.py runs it",
    "python3 ../shared/reference/score.py": "test_reference_tanks.py runs it",
    "wetfront simulate examples/scenarios/tank.toml examples/plans/interleaved.toml --out DIR": "it takes six minutes",
}
"""By how they start, each with the reason."""

_PLACEHOLDER = re.compile(r"example\.org|10\.0\.0\.5|:8750\b|@localhost")
"""Addresses that a test must replace with those of its own servers."""


class Step(NamedTuple):
    section: str
    language: str
    text: str


def anchor(title):
    return re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")


def blocks(page, language):
    return [block.text for block in _blocks(page) if block.language == language]


def steps(page):
    for block in _blocks(page):
        if block.language == "python":
            yield block
        elif block.language in ("sh", "shell", "bash", "console") or re.search(r"^ *(\$ )?wetfront ", block.text, re.M):
            lines = (line.strip().removeprefix("$ ") for line in block.text.replace("\\\n", " ").splitlines())
            yield from (Step(block.section, "sh", line) for line in lines if line and not line.startswith("#"))


def steps_to_run(page):
    return [step for step in steps(page) if not step.text.startswith(tuple(NOT_RUN))]


def _blocks(page):
    section = ""
    pattern = r"^#+ ([^\n]*)|^ *```(\w*)\n(.*?)^ *```$"
    for title, language, text in re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S):
        if title:
            section = anchor(title)
        else:
            yield Step(section, language, text)


def table(path):
    """Read a table that a command left."""
    return read_table(Path(path), required=[])


@contextmanager
def follow(place, folder, instead=None):
    """Yield a `Reader` in `folder`, of a page under docs/ or of its `#section`. `instead` maps the page's words to the test's."""
    name, _, section = place.partition("#")
    path = ROOT / "docs" / name
    due = [step for step in steps_to_run(path) if section in ("", step.section)]
    assert due, f"{place} has nothing to run"
    with pytest.MonkeyPatch.context() as patch, ExitStack() as stack:
        patch.chdir(folder)
        yield Reader(path, due, dict(instead or {}), patch, stack)
    assert due == [], f"{place} has steps that no test takes"


class Reader:
    """Each method takes the next step, whose first words must be `start`. A test's `more` words follow the page's."""

    def __init__(self, path, due, instead, patch, stack):
        self.path, self.instead, self.names = path, instead, {}
        self._due, self._patch, self._stack, self._exported = due, patch, stack, {}

    def block(self, language, number=0):
        return blocks(self.path, language)[number]

    def take(self, start):
        """Return the step's words, without `wetfront`, for a test that runs them in its own way."""
        while True:
            text = re.sub(r"\$(\w+)", lambda name: self._exported[name[1]], self._next("sh"))
            words = shlex.split(text, comments=True)
            if words[0] == "cd":
                self._patch.chdir(words[1])
            elif words[0] == "export":
                name, _, self._exported[name] = words[1].partition("=")
                self._patch.setenv(name, self._exported[name])
            else:
                words = words[words[0] == "wetfront" :]
                assert words[: len(start.split())] == start.split(), f"the page's next step is: {text}"
                return words

    def run(self, start, *more, typed=None):
        """Run a command that ends by itself, and return its output. wetfront's run in this process, which is quicker."""
        words, target = self.take(start), None
        if ">" in words:
            *words, _, target = words
        if words[0] == "curl":
            command = [find_program("curl"), "--silent", "--show-error", "--fail", "--noproxy", "*", *words[1:]]
            output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=300).stdout
        else:
            done = CliRunner().invoke(build(), [*words, *map(str, more)], input=typed, catch_exceptions=False)
            assert done.exit_code == 0, done.output
            output = done.stdout
        if target:
            Path(target).write_text(output, encoding="utf-8")
        return output

    def demo(self, start, *more):
        """Run a demo to its end, quickly and on free ports, and return its output."""
        return wetfront(*self.take(start), "--speed", 10, "--port", 0, "--exit", *more).stdout

    def launch(self, start, *more, **options):
        """Return the process of a command that keeps running, as in another terminal. It is ended with the page."""
        words = [*self.take(start), *map(str, more)]
        command = words[1:] if words[0] == "python" else ["-P", "-m", "wetfront", *words]
        options = {"stdout": subprocess.PIPE, "text": True} | options
        process = self._stack.enter_context(subprocess.Popen([sys.executable, *command], **options))
        self._stack.callback(process.terminate)
        return process

    def serve(self, start, *more):
        """Launch a daemon on a free port, send the later steps to it, and return a client."""
        first = self.launch(start, "--port", 0, *more).stdout.readline()
        assert first.startswith("Dashboard: "), "the daemon didn't start"
        return self.connect(first.split()[-1])

    def connect(self, url):
        self.instead[DAEMON] = url.rstrip("/")
        self._patch.setenv("WETFRONT_URL", url)
        return self._stack.enter_context(Client(url))

    def python(self):
        """Run the next Python block after the earlier ones, and return the names that they have set."""
        exec(compile(self._next("python"), str(self.path), "exec"), self.names)
        return self.names

    def _next(self, language):
        assert self._due, "the page has no more steps"
        step = self._due.pop(0)
        assert step.language == language, f"the page's next step is: {step.text}"
        text = step.text
        for theirs, ours in self.instead.items():
            text = text.replace(theirs, str(ours))
        assert not _PLACEHOLDER.search(text), f"this would reach a server that isn't the test's: {text}"
        return text
