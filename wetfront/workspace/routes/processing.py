"""Routes of the Process view: the steps' forms, the picture of a result, downloads, and a run over all files."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import FileResponse
from pydantic import Field

from interpretation.figures.saving import MEDIA_TYPES as FIGURE_TYPES
from interpretation.figures.saving import FigureOptions
from interpretation.processing.datasets import vertical_axis
from interpretation.processing.recipe import MAX_STEPS, Recipe
from interpretation.processing.results import MEDIA_TYPES, result_bytes
from storage.formats.index.export import free_stem
from survey_model.base import Model
from survey_model.errors import InputError
from wetfront.server.common import RawBody, body_of, reply
from wetfront.workspace.processing.forms import step_forms
from wetfront.workspace.processing.pictures import Viewport, radargram_picture, slice_picture
from wetfront.workspace.processing.session import ProcessingSession

ResultFormat = Literal["nc", "csv", "png", "svg", "pdf"]

router = APIRouter(prefix="/processing")


class RecipeBody(Model):
    """The steps are checked later, and one by one, so that those before a mistake can still be shown."""

    run: str | None = Field(None, max_length=200, pattern=r"^[\w-]*$")
    steps: list[dict[str, Any]] = Field([], max_length=MAX_STEPS)
    slices: dict[str, Any] | None = None

    def recipe(self) -> Recipe:
        return Recipe.parse({"format": 1, "steps": self.steps, "slices": self.slices})


class PictureBody(RecipeBody):
    profile: str = Field(max_length=200)
    cycle: int = 0
    show: Literal["radargram", "slices"] = "radargram"
    view: Viewport = Viewport()


class DownloadBody(PictureBody):
    format: ResultFormat
    figure: FigureOptions = FigureOptions()


class BatchBody(RecipeBody):
    formats: list[ResultFormat] = Field(min_length=1)
    figure: FigureOptions = FigureOptions()


async def _session(request: Request) -> ProcessingSession:
    state = request.app.state
    if not hasattr(state, "processing"):
        state.processing = ProcessingSession(state.workspace)
    return state.processing


TheSession = Annotated[ProcessingSession, Depends(_session)]


@router.get("/steps")
def steps() -> Response:
    return reply({"steps": step_forms()})


@router.post("/picture")
def picture(session: TheSession, body: Annotated[PictureBody, Depends(body_of(PictureBody))]) -> Response:
    """The result as pixels, with a line of `history` for each step that worked, and the `problem` of the next."""
    try:
        result, problem = session.partial_result(body.run, body.profile, body.cycle, body.steps)
    except InputError as error:
        return reply({"history": [], "problem": str(error), "unread": True}, "packed")
    lines = result.attrs.get("history", "").splitlines()
    drawn: dict[str, Any] = {}
    if body.show == "radargram":
        drawn = radargram_picture(result, body.view)
    elif problem is None:
        try:
            slices = session.slices(body.run, body.cycle, body.recipe())
            drawn, lines = slice_picture(slices, body.view), [*lines, slices.attrs["history"].splitlines()[-1]]
        except InputError as error:
            problem = str(error)
    return reply(drawn | {"history": lines, "problem": problem, "warnings": result.attrs.get("warnings")}, "packed")


@router.post("/download")
def download(session: TheSession, body: Annotated[DownloadBody, Depends(body_of(DownloadBody))]) -> Response:
    """The data or the figure of what is in view, with its recipe. The data of time slices are all of them."""
    if body.show == "slices":
        name, result = "slices", session.slices(body.run, body.cycle, body.recipe())
        if body.format in FIGURE_TYPES:
            axis = vertical_axis(result)
            result = result.isel({axis: [min(body.view.slice, result.sizes[axis] - 1)]})
    else:
        name, result = body.profile, session.result(body.run, body.profile, body.cycle, body.recipe())
    content = result_bytes(result, body.format, body.figure, body.view.clip_percent)
    return _attachment(content, f"{free_stem(name, ())}.cycle{body.cycle:03}.{body.format}", MEDIA_TYPES[body.format])


@router.post("/recipe.toml")
def write_recipe(body: Annotated[RecipeBody, Depends(body_of(RecipeBody))]) -> Response:
    return _attachment(body.recipe().to_toml().encode(), "recipe.toml", "application/toml")


@router.post("/recipe")
def read_recipe(content: RawBody) -> Response:
    """Check a recipe's file, and return what it holds."""
    return reply(Recipe.parse(content).to_dict())


@router.post("/all")
def start_all(session: TheSession, body: Annotated[BatchBody, Depends(body_of(BatchBody))]) -> Response:
    session.batch.start(session.profiles(body.run), body.recipe(), body.formats, body.figure)
    return reply(session.batch.status())


@router.post("/all/stop")
def stop_all(session: TheSession) -> Response:
    session.batch.stop()
    return reply(session.batch.status())


@router.get("/all")
def status_of_all(session: TheSession) -> Response:
    return reply(session.batch.status())


@router.get("/all.zip")
def download_all(session: TheSession) -> Response:
    return FileResponse(session.batch.archive(), filename="processed.zip")


def _attachment(content: bytes, name: str, media_type: str) -> Response:
    return Response(content, media_type=media_type, headers={"content-disposition": f'attachment; filename="{name}"'})
