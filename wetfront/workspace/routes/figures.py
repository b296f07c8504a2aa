"""Routes for a version's figures, one at a time and in any size."""

import io
import threading
from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, Depends, Query, Response

from interpretation.analysis.offline import run_results
from interpretation.analysis.outputs import StoredResults
from interpretation.figures.saving import MEDIA_TYPES, FigureOptions, quantity, save_figure
from survey_model.documents import parse_document
from survey_model.errors import NotFoundError, blaming
from wetfront.server.common import TheDaemon, TheRun, reply
from wetfront.server.results import TheAnalysis, await_processed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CM_PER_INCH = 2.54
_drawing = threading.Lock()  # matplotlib's caches of fonts and text are shared by all threads

router = APIRouter()


async def _finished_results(daemon: TheDaemon, run: TheRun, analysis: TheAnalysis) -> StoredResults:
    await await_processed(daemon, run, analysis)
    return run_results(daemon.log, run, analysis, daemon.results)


TheResults = Annotated[StoredResults, Depends(_finished_results)]


@router.get("/runs/{run}/figures")
def list_figures(reader: TheResults) -> Response:
    """Each figure's name and size, and the scales whose limits can be set."""
    with _drawing:
        return reply({"figures": [_describe(name, figure) for name, figure in reader.figures()]})


@router.get("/runs/{run}/figures/{name}", response_class=Response)
def get_figure(
    reader: TheResults,
    name: str,
    options: Annotated[str, Query(max_length=4000, description="`FigureOptions`, as JSON")] = "{}",
) -> Response:
    with blaming("figure"):
        chosen = FigureOptions.model_validate(parse_document(options))
    content = io.BytesIO()
    with _drawing:
        figure = next((figure for drawn, figure in reader.figures() if drawn == name), None)
        if figure is None:
            raise NotFoundError(f"this version has no figure {name[:40]!r}")
        save_figure(figure, content, chosen, metadata=reader.provenance())
    return Response(content.getvalue(), media_type=MEDIA_TYPES[chosen.format])


def _describe(name: str, figure: "Figure") -> dict[str, Any]:
    scales: dict[str, dict[str, Any]] = {}
    for axes in figure.axes:
        for label, limits in ((axes.get_xlabel(), axes.get_xlim()), (axes.get_ylabel(), axes.get_ylim())):
            if quantity(label) and axes.name == "rectilinear":
                scales.setdefault(
                    quantity(label), {"label": " ".join(label.split()), "limits": sorted(map(float, limits))}
                )
    width_cm, height_cm = (figure.get_size_inches() * _CM_PER_INCH).round(1).tolist()
    return {
        "name": name,
        "title": figure.get_suptitle(),
        "width_cm": width_cm,
        "height_cm": height_cm,
        "scales": scales,
    }
