"""Each key of a file that users write is named on that file's reference page."""

import re
from typing import get_args

import pytest
from pydantic import BaseModel

from drivers.registry import load
from hil_sim.forward_model.scenario import Scenario
from hil_sim.spec import SimSpec
from survey_model.config import Config
from survey_model.plan import Plan
from tests.docs.manual import ROOT


def keys(annotation):
    """Return the field names of every model inside a type."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return set(annotation.model_fields).union(
            *(keys(field.annotation) for field in annotation.model_fields.values())
        )
    return set().union(*map(keys, get_args(annotation)))


def missing(model, pages):
    text = "".join((ROOT / f"docs/reference/{page}.md").read_text(encoding="utf-8") for page in pages.split())
    return keys(model) - set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.S))))


@pytest.mark.parametrize(
    ("model", "pages"),
    [
        (Plan, "plans"),
        (Config, "configuration"),
        (Scenario, "scenarios grounds"),
        (SimSpec, "simulator grounds configuration"),
    ],
)
def test_every_key_of_a_file_is_on_its_page(model, pages):
    assert missing(model, pages) == set()


@pytest.mark.parametrize(
    ("driver", "pages"),
    [
        *((name, f"drivers/{name}") for name in ("grbl", "qsb", "spidar", "nmea", "sdi12", "modbus", "oscilloscope")),
        *((name, "drivers/grbl drivers/grblhal-fluidnc") for name in ("grblhal", "fluidnc")),
        *((name, "drivers/network-analysers") for name in ("copper-mountain", "fieldfox", "librevna")),
    ],
)
def test_every_setting_of_a_driver_is_on_its_page(driver, pages):
    assert missing(load(driver).Settings, pages) == set()
