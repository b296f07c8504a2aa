"""Time-lapse ground-penetrating radar. This is the only public package: programs and drivers import from here.

What is public is in `__all__`, and in that of `wetfront.conformance`. Every other module under here may change.
Names are loaded when first used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from wetfront.shadows import refuse_shadows

if TYPE_CHECKING:
    from interpretation.figures.saving import FigureOptions, save_figure
    from interpretation.method import Method, ResultReader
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
    from wetfront.api.analysis import analyse
    from wetfront.api.client import Client
    from wetfront.api.data import open_file, open_run, profile_names, read_sections, run_readings
    from wetfront.api.importing import import_index
    from wetfront.api.subscription import Update
    from wetfront.api.transfer import export_run

refuse_shadows()

__all__ = [
    "MAX_SAMPLES",
    "AxisLimits",
    "Client",
    "Clock",
    "Device",
    "DeviceError",
    "Encoder",
    "FigureOptions",
    "Fix",
    "FreeRunningRadar",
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
    "PulsedRadar",
    "PulsingController",
    "Radar",
    "RadarSettings",
    "Reading",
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
    "WetfrontError",
    "analyse",
    "export_run",
    "import_index",
    "open_file",
    "open_run",
    "profile_names",
    "read_sections",
    "run_readings",
    "save_figure",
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
    "wetfront.api.client",
    "wetfront.api.subscription",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in map(importlib.import_module, _HOMES):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module 'wetfront' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
