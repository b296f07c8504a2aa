"""`wetfront sim`: simulated instruments alone, for `wetfront serve` or any other program to open."""

import zlib
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from hil_sim.spec import SimSpec

_HEADING = "# Written by `wetfront sim`, and true only while it runs.\n"
_CHECKSUM = b"# Checksum, by which edits are noticed: "


def register(app: typer.Typer) -> None:
    app.command()(sim)


def sim(
    spec: Annotated[Path | None, typer.Argument(help="What to simulate, in TOML; the demo's rig by default.")] = None,
    config: Annotated[
        Path | None, typer.Option(help="Write the configuration for `serve` here; by default it is printed.")
    ] = None,
    speed: Annotated[float, typer.Option(min=0.1, max=1000, help="Simulated seconds to a real second.")] = 1.0,
    radar: Annotated[
        str | None, typer.Option(help="spidar, copper-mountain, fieldfox, librevna, oscilloscope.")
    ] = None,
    controller: Annotated[str | None, typer.Option(help="grbl, grblhal or fluidnc.")] = None,
    wire: Annotated[str | None, typer.Option(help="pty or socket, for the serial devices.")] = None,
) -> None:
    """Run only the simulated instruments, for `serve` or your own program to open."""
    import signal
    import tempfile
    from contextlib import closing, suppress

    import tomli_w

    from hil_sim.launch import Simulator
    from survey_model.clock import SharedClock
    from survey_model.errors import InputError, WetfrontError

    wanted = _read_spec(spec, {"radar": radar, "controller": controller, "wire": wire})
    if config is not None and config.exists() and not config.read_bytes().startswith(_HEADING.rstrip().encode()):
        raise InputError(f"{config} exists, and `wetfront sim` didn't write it; choose another name")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="wetfront-sim-") as folder,
        closing(SharedClock.create(Path(folder) / "clock", speed)) as clock,
        Simulator.start(wanted, clock.path, Path(folder)) as simulator,
    ):
        content = {
            "site": "simulator",
            "simulated_clock": str(clock.path),
            "rig": wanted.rig.model_dump(mode="json", exclude_none=True),
            "devices": {name: device.model_dump() for name, device in simulator.devices.items()},
        }
        text = f"{_HEADING}# Its control socket is at {simulator.control.address}.\n{tomli_w.dumps(content)}"
        if config is None:
            typer.echo(text)
        else:
            _write_config(config, text)
        typer.echo(f"The instruments are ready. In another terminal: wetfront serve {config or 'CONFIG'}", err=True)
        simulator.process.wait()
        raise WetfrontError("the simulator ended unexpectedly")


def _write_config(path: Path, text: str) -> None:
    """The ports change at each start, so the file is replaced. One that the user has edited is first set aside."""
    if path.exists():
        body, _, checksum = path.read_bytes().rpartition(_CHECKSUM)
        if checksum.strip() != b"%08x" % zlib.crc32(body):
            copies = (path.with_name(f"{path.stem}-edited-{number}{path.suffix}") for number in count(1))
            kept = path.rename(next(copy for copy in copies if not copy.exists()))
            typer.echo(f"{path} was edited; your version is kept as {kept}", err=True)
    path.write_bytes(text.encode() + _CHECKSUM + b"%08x\n" % zlib.crc32(text.encode()))


def _read_spec(path: Path | None, options: dict[str, Any]) -> "SimSpec":
    from hil_sim.spec import SimSpec
    from survey_model.documents import parse_document, read_document
    from survey_model.errors import blaming

    with blaming(str(path or "sim")):
        content = parse_document(read_document(path)) if path else {}
        if path and isinstance(ground := content.get("ground"), dict):
            ground.setdefault("kind", "replay" if "index" in ground else "tank")
            for key in ("index", "folder"):
                if isinstance(ground.get(key), str):
                    ground[key] = str(path.absolute().parent / ground[key])
        return SimSpec.model_validate(content | {key: value for key, value in options.items() if value is not None})
