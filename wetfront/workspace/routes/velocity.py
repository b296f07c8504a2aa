"""Routes of the velocity view. Each takes its options as JSON in the query, and keeps no state."""

import io
import math
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from fastapi import APIRouter, Query, Response

from interpretation.figures.saving import MEDIA_TYPES, FigureOptions, save_figure
from interpretation.velocity.diffraction import analyse_diffraction, prepare_line
from interpretation.velocity.estimate import VelocityEstimate, methods_with_velocity
from interpretation.velocity.figures import SEMBLANCE_M_NS, gather_semblance, levelled, shown_end_ns
from interpretation.velocity.gather import GatherVelocities, analyse_gather
from interpretation.velocity.options import DiffractionOptions, GatherOptions
from interpretation.velocity.traces import RecordedTraces
from survey_model.base import Floats, Model
from survey_model.documents import parse_document
from survey_model.errors import InputError, blaming
from survey_model.results import plain
from wetfront.server.common import Form, reply
from wetfront.workspace.routes.common import TheSection

ModelT = TypeVar("ModelT", bound=Model)
Json = Annotated[str, Query(max_length=30_000)]

_MOST_TRACES, _MOST_SAMPLES = 4000, 1024
"""Of an image that is sent to the page."""

router = APIRouter(prefix="/velocity")


@router.get("/gather")
def gather(section: TheSection, options: Json = "{}", form: Form = "json") -> Response:
    """A gather, its semblance and its fits. If the options are refused, `problem` says why and there are no fits."""
    traces = RecordedTraces.of_section(section)
    result, problem = _gather_or_fallback(traces, options)
    order = np.argsort(result.offset_m, kind="stable")
    shown = levelled(traces.samples[order], traces.dt_ns, result.period_ns)
    content = {
        "problem": problem,
        "image": _image(shown, result.offset_m[order], traces.dt_ns),
        "semblance": _image(gather_semblance(result), SEMBLANCE_M_NS, traces.dt_ns, saturate=100),
        "end_ns": shown_end_ns(result),
        "estimates": [] if problem else [_described(estimate) for estimate in result.estimates],
        "notes": [] if problem else result.report["notes"],
        "measured": plain(
            {
                "first_offset_m": result.offset_m[0],
                "step_m": np.mean(np.diff(result.offset_m)),
                "time_zero_ns": result.time_zero_ns,
                "pulse_mhz": 1000 / result.period_ns,
            }
        ),
    }
    return reply(content, form)


@router.get("/line")
def line(section: TheSection, options: Json = "{}", form: Form = "json") -> Response:
    """A line without its background, on which to place a hyperbola."""
    found = prepare_line(RecordedTraces.of_section(section), _read(DiffractionOptions, options))
    measured = {
        "step_m": np.median(np.diff(found.position_m)),
        "separation_m": found.separation_m,
        "time_zero_ns": found.time_zero_ns,
        "pulse_mhz": 1000 / found.period_ns,
    }
    image = _image(levelled(found.samples, found.dt_ns, found.period_ns), found.position_m, found.dt_ns)
    return reply({"image": image, "measured": plain(measured)}, form)


@router.get("/diffraction")
def diffraction(section: TheSection, options: Json = "{}") -> Response:
    """The fit of a placed or picked hyperbola, or else the `problem` with it."""
    try:
        result = analyse_diffraction(RecordedTraces.of_section(section), _read(DiffractionOptions, options))
    except InputError as error:
        return reply({"problem": str(error), "estimates": []})
    return reply({"problem": None, "estimates": [_described(result.estimate)]})


@router.get("/{kind}/figure", response_class=Response)
def figure(
    kind: Literal["gather", "diffraction"], section: TheSection, options: Json = "{}", figure: Json = "{}"
) -> Response:
    """`figure` holds the `FigureOptions`."""
    traces, chosen, content = RecordedTraces.of_section(section), _read(FigureOptions, figure), io.BytesIO()
    result = (
        analyse_gather(traces, _read(GatherOptions, options))
        if kind == "gather"
        else analyse_diffraction(traces, _read(DiffractionOptions, options))
    )
    save_figure(result.figure(), content, chosen, metadata={"velocity": result.options.model_dump(mode="json")})
    return Response(content.getvalue(), media_type=MEDIA_TYPES[chosen.format])


def _read(model: type[ModelT], text: str) -> ModelT:
    with blaming("options"):
        return model.model_validate(parse_document(text))


def _gather_or_fallback(traces: RecordedTraces, options: str) -> tuple[GatherVelocities, str | None]:
    """The user mends refused picks on the gather itself, so it is still drawn, at the given offsets if they can be used."""
    try:
        return analyse_gather(traces, _read(GatherOptions, options)), None
    except InputError as error:
        with suppress(InputError):
            unpicked = _read(GatherOptions, options).model_copy(update={"picks": (), "offsets_m": None})
            return analyse_gather(traces, unpicked), str(error)
        return analyse_gather(traces, GatherOptions()), str(error)


def _image(values: Floats, x: Floats, dt_ns: float, saturate: float = 99.5) -> dict[str, Any]:
    """Return 8-bit `values` against `x` and time. `limit` is the value of 127 counts, at the `saturate` percentile."""
    across, down = (
        math.ceil(size / most) for size, most in zip(values.shape, (_MOST_TRACES, _MOST_SAMPLES), strict=True)
    )
    values = values[::across, ::down]
    limit = float(np.percentile(np.abs(values), saturate)) or 1.0
    counts = np.rint(127 * np.clip(values / limit, -1, 1)).astype(np.int8)
    return {"values": counts, "limit": limit, "x": x[::across], "y": np.arange(values.shape[1]) * down * dt_ns}


def _described(estimate: VelocityEstimate) -> dict[str, Any]:
    """Add its curve, and the `settings` that give it to each of the `methods` that can use it."""
    settings, methods = dict[str, Any](), []
    for method in methods_with_velocity():
        with suppress(InputError):
            settings |= estimate.settings_for(method)
            methods.append(method)
    distance_m = np.linspace(*estimate.span_m, 60)
    curve = plain({"x": distance_m, "y": estimate.fit.curve.time_ns(distance_m)})
    return estimate.summary() | {"curve": curve, "settings": settings, "methods": methods}
