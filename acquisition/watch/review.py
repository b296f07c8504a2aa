"""Lists and corrects the files of any run that watched a folder, whether it is running, paused or over."""

import threading
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from acquisition.engine.facade import Engine
from acquisition.watch.corrections import apply_answer
from acquisition.watch.files import Files
from acquisition.watch.folder import Folder
from acquisition.watch.settings import FileAnswer, WatchSettings
from acquisition.watch.watched_folder import WatchedFolder
from storage.db.log import Log
from survey_model.errors import InputError, NotFoundError
from survey_model.records import Kind, Run

_one_correction = threading.Lock()


def watched_a_folder(log: Log, run: Run) -> bool:
    return log.last(run.id, Kind.EVENT, label="watching") is not None


def list_files(engine: Engine, run: Run) -> list[dict[str, Any]]:
    """Return each file's placement and its `state`: `placed`, `superseded`, `discarded` or `not placed`."""
    files = _read_files(engine, run)
    assignments = files.assignments
    holders = set(assignments.holders().values())
    listed = []
    for name in assignments.stamps | files.waiting:
        if placement := assignments.placements.get(name):
            state = "placed" if placement in holders else "superseded"
        elif name in assignments.discarded:
            state, placement = "discarded", assignments.discarded[name].get(name)
        elif (files.settings.folder / name).exists():
            state = "not placed"
        else:
            continue
        listed.append({"file": name, **(asdict(placement) if placement else {}), "state": state})
    return listed


def correct_file(engine: Engine, run: Run, answer: FileAnswer) -> None:
    """Place, discard or restore a file. If that changes the stored passes, a new version of the results is requested."""
    if answer.action not in ("place", "discard", "undo") or answer.file is None:
        raise InputError("give a file, and the action place, discard or undo")
    with _one_correction:
        run_task = engine.loop.call(lambda: engine.core.run_task)
        if run_task and run_task.context.run.id == run.id and isinstance(run_task.source, WatchedFolder):
            engine.loop.run(run_task.source.correct(answer))
        else:
            apply_answer(_read_files(engine, run), answer)


def _read_files(engine: Engine, run: Run) -> Files:
    """Restore the run's files from its log. Those in the folder that the run never took count as waiting."""
    engine.log_writer.flush()
    files = Files(engine.log_writer, run, _settings(engine, run), engine.alerts)
    with suppress(InputError, OSError):  # a file can be discarded or restored without its folder
        found = Folder(files.settings.folder, files.settings.channel).stamps()
        files.waiting = {name: (stamp, "") for name, stamp in found.items() if name not in files.assignments.stamps}
    return files


def _settings(engine: Engine, run: Run) -> WatchSettings:
    """Return the run's own settings, or the daemon's if the run's folder has gone or release 1 didn't log them."""
    began, configured = engine.log_writer.log.last(run.id, Kind.EVENT, label="watching"), engine.core.config.watch
    if began is None:
        raise NotFoundError("this run didn't watch a folder")
    known = [WatchSettings.of(table) for table in (began.body.get("settings"), configured) if table]
    if not known:
        raise InputError("this run's folder isn't known: give it under [watch] in the daemon's configuration")
    return next((settings for settings in known if settings.folder.is_dir()), known[0])
