"""Routes for a run's report and figures. A child process draws them, so that acquisition never waits for matplotlib."""

import asyncio
import subprocess
import sys
import tempfile
from pathlib import Path

from fastapi import APIRouter, Request, Response

from survey_model.errors import StateError, WetfrontError
from survey_model.records import Run
from wetfront.daemon.services import Daemon
from wetfront.server.common import TheDaemon, TheRun
from wetfront.server.results import Partial, Version, await_processed, find_analysis, versions

_TIME_LIMIT_S = 1800.0
_POLL_S = 0.1
_MAX_WAITING = 8
_FILES = {"report.html": "text/html", "figures.zip": "application/zip"}

router = APIRouter()


@router.get("/runs/{run}/report.html", response_class=Response)
async def report(
    request: Request, daemon: TheDaemon, run: TheRun, analysis: Version = "latest", partial: Partial = False
) -> Response:
    """The run's report, as `wetfront report` writes it. It takes some seconds."""
    return await _report_maker(request).reply("report.html", request, daemon, run, analysis, partial)


@router.get("/runs/{run}/figures.zip", response_class=Response)
async def figures(
    request: Request, daemon: TheDaemon, run: TheRun, analysis: Version = "latest", partial: Partial = False
) -> Response:
    """The report's figures, as PNG files."""
    return await _report_maker(request).reply("figures.zip", request, daemon, run, analysis, partial)


class _ReportMaker:
    """Makes one report at a time, and keeps the last for as long as its run and results stay the same."""

    def __init__(self) -> None:
        self._lock, self._waiting = asyncio.Lock(), 0
        self._made: tuple[object, dict[str, bytes]] = (None, {})

    async def reply(
        self, name: str, request: Request, daemon: Daemon, run: Run, wanted: str, partial: bool
    ) -> Response:
        if self._waiting >= _MAX_WAITING:
            raise StateError("too many reports are being made: ask again later")
        self._waiting += 1
        try:
            listed = await asyncio.to_thread(versions, daemon, run)
            if listed and not partial:
                await await_processed(daemon, run, await asyncio.to_thread(find_analysis, daemon, run, wanted))
            async with self._lock:
                analysis, stamp = await asyncio.to_thread(_version, daemon, run, wanted)
                if self._made[0] != stamp:
                    self._made = stamp, await _make(request, daemon.config.data, run.id, analysis)
                content = self._made[1][name]
        finally:
            self._waiting -= 1
        return Response(content, media_type=_FILES[name])


def _report_maker(request: Request) -> _ReportMaker:
    if not hasattr(request.app.state, "report_maker"):
        request.app.state.report_maker = _ReportMaker()
    return request.app.state.report_maker


def _version(daemon: Daemon, run: Run, wanted: str) -> tuple[str, object]:
    """Return the analysis's UUID, and a value that changes whenever its report would."""
    records_only = wanted == "latest" and not versions(daemon, run)  # such a run has a report too
    analysis = wanted if records_only else find_analysis(daemon, run, wanted).id
    return analysis, (run.id, daemon.log.head(run.id).seq, analysis, daemon.results.progress(analysis))


async def _make(request: Request, data: Path, run: str, analysis: str) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory(prefix="wetfront-", ignore_cleanup_errors=True) as scratch:
        html, archive, errors = (Path(scratch, name) for name in (*_FILES, "errors.txt"))
        options = [f"--run={run}", f"--analysis={analysis}", f"--out={html}", f"--figures={archive}"]
        command = [sys.executable, "-P", "-m", "wetfront", "report", str(data.resolve()), *options]
        with errors.open("wb") as file:
            child = await asyncio.to_thread(
                subprocess.Popen, command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=file
            )
        try:
            await _await_child(child, request)
        finally:
            child.kill()
            child.wait()
        if child.returncode:
            lines = errors.read_text(encoding="utf-8", errors="replace").splitlines()
            raise WetfrontError(f"the report couldn't be made: {lines[-1] if lines else 'it was given up'}")
        return {path.name: path.read_bytes() for path in (html, archive)}


async def _await_child(child: "subprocess.Popen[bytes]", request: Request) -> None:
    """Poll, as the loop that MQTT needs on Windows can't watch a process.

    The child keeps its normal priority: someone is waiting, and on a busy machine a lower one turns seconds into minutes.
    """
    for _ in range(round(_TIME_LIMIT_S / _POLL_S)):
        if child.poll() is not None or await request.is_disconnected():
            return
        await asyncio.sleep(_POLL_S)
