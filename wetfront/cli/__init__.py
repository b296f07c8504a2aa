"""The command line. Each module here with a `register` adds its commands, and imports heavy code only when run."""

import gc
import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from survey_model.passwords import hide_passwords

_HEADINGS = {
    "Try it without instruments": "demo simulate sim",
    "Set up a rig": "init doctor calibrate check serve processor",
    "Command a running daemon": "start status pause resume stop emergency-stop clear cycle mark note home jog runs",
    "Look at radar files": "open plot process info",
    "Analyse": "analyse report velocity pick",
    "Move and keep data": "index import export verify backup repair",
    "Serve many sites": "sync hub reprocess",
}


def main() -> None:
    # The matrices are small, so OpenBLAS's waiting threads would only take the cores from acquisition. Children inherit this.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _write_utf8()
    _hide_passwords()
    try:
        build()(prog_name="wetfront")
    except BrokenPipeError:
        # A reader such as `head` has gone; without this, Python complains again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        sys.exit(f"wetfront: {error.filename}: {error.strerror}" if error.filename else f"wetfront: {error}")
    except Exception as error:
        from survey_model.errors import WetfrontError

        if not isinstance(error, WetfrontError):
            raise
        sys.exit(f"wetfront: {error}")
    finally:
        gc.freeze()  # or Python, as it exits, searches all of numba and SciPy for garbage


def build() -> typer.Typer:
    app = typer.Typer(
        cls=_ByTask,
        help="Time-lapse ground-penetrating radar: acquisition, live water content and storage.",
        epilog="Start with `wetfront demo`. `wetfront COMMAND --help` describes a command.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for found in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{found.name}")
        if hasattr(module, "register"):
            module.register(app)
    return app


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List the commands under their tasks, each with the whole of its first sentence."""
        rest = {name: command.get_short_help_str(200) for name, command in self.commands.items()}
        width = max(map(len, rest))
        for heading, names in [*_HEADINGS.items(), ("Other", "")]:
            if rows := [(name.ljust(width), rest.pop(name)) for name in names.split() or list(rest)]:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def _write_utf8() -> None:
    """Windows gives a pipe or a file its old code page, which has no θ. A terminal's encoding and a chosen one stay."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stays = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if stays else "utf-8", errors="backslashreplace")


def _hide_passwords() -> None:
    """A URL in the wrong place is quoted back by Typer, by the system and in warnings, so standard error is filtered."""
    write = sys.stderr.write
    sys.stderr.write = lambda text: write(hide_passwords(text))  # type: ignore[method-assign]


def _print_version(asked: bool) -> None:
    if asked:
        from survey_model.version import VERSION

        typer.echo(f"wetfront {VERSION}")
        raise typer.Exit


def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")] = False,
) -> None:
    pass
