"""A plug-in method that takes no time: each pass's largest sample."""

from pydantic import Field

from geophysics.petrophysics import Relation
from interpretation.method import Method
from interpretation.passes.settings import BaselineCycles
from survey_model.base import Model
from survey_model.results import Result, Table
from tests.support.plugins import install_entry_points


class Settings(Model):
    layer_depth_m: float = Field(0.5, gt=0, description="Of the layer")
    relation: Relation = Relation()
    baseline_cycles: BaselineCycles = (0,)


class Peaks(Method):
    Settings = Settings
    tables = (Table("peaks", "Each pass's largest sample.", {"peak": "Its value", "peak_ns": "Its time"}),)

    def feed(self, section):
        columns = {"peak": [float(section.samples.max())], "peak_ns": [section.samples[0].argmax() * section.dt_ns]}
        return [Result("peaks", section.cycle, section.profile, columns)]

    def state(self):
        return {}

    def restore(self, state):
        pass


def install(monkeypatch, folder):
    install_entry_points(monkeypatch, folder, "wetfront.methods", {"peaks": f"{__name__}:Peaks"})
