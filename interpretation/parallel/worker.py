"""The program of a worker process: `python -m interpretation.parallel.worker FOLDER`.

Each line of its input names a job's file in the folder. It writes the answer beside it, and then prints a line. Values
go through files because a pipe's small buffer would make each process wait until the other reads.
"""

import logging
import os
import shutil
import sys
import warnings
from contextlib import suppress
from logging.handlers import BufferingHandler
from pathlib import Path

from interpretation.parallel import transfer

ANSWER = ".answer"


def main(folder: Path) -> None:
    answered = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a step may print
    logging.getLogger().addHandler(logged := BufferingHandler(sys.maxsize))
    with suppress(OSError):
        for line in sys.stdin:
            answer(folder / line.strip(), logged)
            os.write(answered, b"\n")
    # The analysis stops its workers and removes the folder, unless it was killed.
    shutil.rmtree(folder, ignore_errors=True)


def answer(job: Path, logged: BufferingHandler) -> None:
    """Write `(value,)`, or `()` if the step raises, warns or logs. The analysis then repeats it, and reports that itself."""
    logged.flush()
    with suppress(Exception), warnings.catch_warnings(record=True) as warned:
        (step, arguments), arrays = transfer.read(job)
        value = step(*arguments)
        if not warned and not logged.buffer:
            transfer.write(job.with_suffix(ANSWER), (value,), arrays)
            return
    transfer.write(job.with_suffix(ANSWER), ())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
