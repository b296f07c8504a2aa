"""The API reference describes every public name and parameter, as the code has them now."""

from dataclasses import dataclass

import pytest

import wetfront
import wetfront.conformance
from tests.docs.python_api import PAGE, Undescribed, describe, render


def test_the_page_is_current_and_has_every_public_name():
    page = PAGE.read_text(encoding="utf-8")
    assert page == render(), "renew it with: python -m tests.docs.python_api"
    names = [*wetfront.__all__, *(f"conformance.{name}" for name in wetfront.conformance.__all__)]
    assert [name for name in names if f"### `{name}`" not in page and f"### `{name}." not in page] == []
    assert [name for name in vars(wetfront.Client) if name[0] != "_" and f"**`{name}(" not in page] == []


def depth(time_ns: float, velocity_m_ns: float = 0.1) -> float:
    """Return a reflector's depth.

    Args:
        time_ns: The two-way time,
            in ns.
        velocity_m_ns: The velocity, in m/ns.
    """


def test_a_parameter_is_listed_with_its_type_default_and_meaning():
    assert describe("wetfront.depth", depth) == [
        "### `depth`",
        "**`depth(time_ns, velocity_m_ns) -> float`** Return a reflector's depth.",
        "- `time_ns: float` The two-way time, in ns.\n- `velocity_m_ns: float = 0.1` The velocity, in m/ns.",
    ]


def with_a_new_parameter(time_ns: float, offset_m: float):
    """Return a depth.

    Args:
        time_ns: The two-way time, in ns.
    """


def with_a_removed_parameter():
    """Return a depth.

    Args:
        time_ns: The two-way time, in ns.
    """


@dataclass
class WithANewField:
    """A pick."""

    time_ns: float


class WithANewMethod:
    """A line."""

    def migrate(self):
        pass


@pytest.mark.parametrize(
    ("thing", "complaint"),
    [
        (with_a_new_parameter, "doesn't describe offset_m"),
        (with_a_removed_parameter, "describes time_ns, which it doesn't take"),
        (WithANewField, "doesn't describe time_ns"),
        (WithANewMethod, "migrate has no docstring"),
    ],
)
def test_a_missing_or_stale_description_is_refused(thing, complaint):
    with pytest.raises(Undescribed, match=complaint):
        describe(thing.__name__, thing)
