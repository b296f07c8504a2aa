"""Small simulated field surveys with known truth, one for each field method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hil_sim.scenes.buried import hillslope_survey, pipes_survey
from hil_sim.scenes.layered import groundwave_survey, waveguide_survey
from hil_sim.scenes.natural_soil import natural_soil_survey
from hil_sim.scenes.survey import SyntheticSurvey
from hil_sim.scenes.wells import borehole_survey
from storage.formats.index.export import export_sections
from storage.formats.index.index_file import write_index
from storage.formats.tables.csv_writer import write_csv
from survey_model.errors import InputError

SCENES: dict[str, Callable[..., SyntheticSurvey]] = {
    "time-shift": natural_soil_survey,
    "groundwave": groundwave_survey,
    "macropores": pipes_survey,
    "lateral-flow": hillslope_survey,
    "borehole": borehole_survey,
    "waveguide": waveguide_survey,
}
"""By the name of the method that reads them."""


@dataclass(frozen=True)
class Scene:
    index: Path
    truth: Path
    method: str
    settings: dict[str, Any]


def write_scene(name: str, folder: Path, cycles: int | None = None, seed: int = 0) -> Scene:
    """Write a survey as DT1 files with an `index.csv` and a `truth.csv`. Each scene has its own number of cycles."""
    if name not in SCENES:
        raise InputError(f"there is no scene {name!r}; choose from {', '.join(SCENES)}")
    if cycles is not None and not 1 <= cycles <= 1000:
        raise InputError("a scene has from 1 to 1,000 cycles")
    survey = SCENES[name](seed=seed, **({} if cycles is None else {"cycles": cycles}))
    rows = export_sections(survey.sections, folder, "dt1")
    plain = []
    # Every scene's geometry is regular, so its index is written as a user would: with no table of traces.
    for row, section in zip(rows, survey.sections, strict=True):
        if row.traces:
            row.traces.unlink()
        z0_m, z1_m = section.rx_m[[0, -1], 2].tolist() if row.kind in ("zop", "vrp") else (None, None)
        across_m = float(abs(section.rx_m[0, 1] - section.tx_m[0, 1]))
        plain.append(replace(row, traces=None, z0_m=z0_m, z1_m=z1_m, offset_m=round(across_m, 6)))
    write_index(folder / "index.csv", plain)
    write_csv(folder / "truth.csv", list(survey.truth[0]) if survey.truth else ["profile", "cycle"], survey.truth)
    return Scene(folder / "index.csv", folder / "truth.csv", name, survey.settings)
