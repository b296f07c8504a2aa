"""Routes for the files of a run that watched a folder."""

from typing import Annotated

from fastapi import APIRouter, Depends, Response

from acquisition.watch import review
from acquisition.watch.settings import FileAnswer
from wetfront.server.common import TheDaemon, TheRun, body_of, reply, takes

router = APIRouter()


@router.get("/runs/{run}/files")
def list_files(daemon: TheDaemon, run: TheRun) -> Response:
    """Each file's line, cycle, direction, time and `state`: `placed`, `superseded`, `discarded` or `not placed`."""
    return reply({"files": review.list_files(daemon.engine, run)})


@router.post("/runs/{run}/files", **takes(FileAnswer))
def correct_file(
    daemon: TheDaemon, run: TheRun, answer: Annotated[FileAnswer, Depends(body_of(FileAnswer))]
) -> Response:
    """Place or discard a file, or undo its discard, at any time. Earlier versions of the results stay as they are."""
    review.correct_file(daemon.engine, run, answer)
    return list_files(daemon, run)
