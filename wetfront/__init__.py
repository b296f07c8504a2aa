"""Time-lapse ground-penetrating radar. This is the only public package: programs and drivers import from here.

What is public is in `__all__`, and in those of `wetfront.steps` and `wetfront.conformance`. Other modules may change.
Names are loaded when first used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from wetfront.shadows import refuse_shadows

if TYPE_CHECKING:
    from interpretation.figures.saving import FigureOptions, save_figure
    from interpretation.method import Method, ResultReader
    from interpretation.processing.batch import Processed
    from interpretation.processing.datasets import stack_repeats
    from interpretation.processing.recipe import Recipe
    from survey_model.base import Model
    from survey_model.clock import Clock
    from survey_model.devices import (
        MAX_SAMPLES,
        AxisLimits,
        Device,
        Encoder,
        Fix,
        FreeRunningRadar,
        MotionController,
        MotionStatus,
        OutputChange,
        Outputs,
        Positioning,
        PulsedRadar,
        PulsingController,
        Radar,
        RadarSettings,
        ReportingRadar,
        Sensor,
        Traces,
        Track,
        TriggeredRadar,
    )
    from survey_model.errors import (
        DeviceError,
        HomingRequired,
        InputError,
        LinkError,
        MotionFault,
        NotFoundError,
        PlanError,
        StateError,
        StorageError,
        UnreachableError,
        WetfrontError,
    )
    from survey_model.results import Result, Table
    from survey_model.section import Layout, Reading, Section, Switch, TraceFlag
    from wetfront import steps
    from wetfront.api.analysis import analyse
    from wetfront.api.client import Client
    from wetfront.api.data import open_file, open_run, profile_names, read_sections, run_readings
    from wetfront.api.importing import import_index
    from wetfront.api.processing import (
        band_pass,
        correct_topography,
        dewow,
        difference,
        gain,
        migrate,
        plot,
        process,
        process_all,
        remove_background,
        save,
        set_time_zero,
        space_traces,
        time_slices,
        to_depth,
    )
    from wetfront.api.subscription import Update
    from wetfront.api.transfer import export_run
    from wetfront.api.velocity import (
        DiffractionVelocity,
        GatherVelocities,
        VelocityEstimate,
        diffraction_velocity,
        gather_velocities,
    )

refuse_shadows()

__all__ = [
    "MAX_SAMPLES",
    "AxisLimits",
    "Client",
    "Clock",
    "Device",
    "DeviceError",
    "DiffractionVelocity",
    "Encoder",
    "FigureOptions",
    "Fix",
    "FreeRunningRadar",
    "GatherVelocities",
    "HomingRequired",
    "InputError",
    "Layout",
    "LinkError",
    "Method",
    "Model",
    "MotionController",
    "MotionFault",
    "MotionStatus",
    "NotFoundError",
    "OutputChange",
    "Outputs",
    "PlanError",
    "Positioning",
    "Processed",
    "PulsedRadar",
    "PulsingController",
    "Radar",
    "RadarSettings",
    "Reading",
    "Recipe",
    "ReportingRadar",
    "Result",
    "ResultReader",
    "Section",
    "Sensor",
    "StateError",
    "StorageError",
    "Switch",
    "Table",
    "TraceFlag",
    "Traces",
    "Track",
    "TriggeredRadar",
    "UnreachableError",
    "Update",
    "VelocityEstimate",
    "WetfrontError",
    "analyse",
    "band_pass",
    "correct_topography",
    "dewow",
    "difference",
    "diffraction_velocity",
    "export_run",
    "gain",
    "gather_velocities",
    "import_index",
    "migrate",
    "open_file",
    "open_run",
    "plot",
    "process",
    "process_all",
    "profile_names",
    "read_sections",
    "remove_background",
    "run_readings",
    "save",
    "save_figure",
    "set_time_zero",
    "space_traces",
    "stack_repeats",
    "steps",
    "time_slices",
    "to_depth",
]

_HOMES = (
    "survey_model.base",
    "survey_model.clock",
    "survey_model.section",
    "survey_model.devices",
    "survey_model.errors",
    "interpretation.figures.saving",
    "survey_model.results",
    "interpretation.method",
    "wetfront.api.data",
    "wetfront.api.analysis",
    "wetfront.api.importing",
    "wetfront.api.transfer",
    "wetfront.api.velocity",
    "wetfront.api.client",
    "wetfront.api.subscription",
    "wetfront.api.processing",
)


def __getattr__(name: str) -> Any:
    if name == "steps":
        return importlib.import_module("wetfront.steps")
    if name in __all__:
        for home in map(importlib.import_module, _HOMES):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module 'wetfront' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
