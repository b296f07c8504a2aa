"""Routes that act on the daemon and its rig. Each answers with the status that follows."""

import asyncio
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Response
from pydantic import AwareDatetime, ConfigDict, Field, PositiveFloat

from survey_model.base import Model
from survey_model.devices import MAX_SAMPLES, MIN_SAMPLES, RadarSettings
from survey_model.errors import InputError
from survey_model.profiles import Label
from survey_model.section import Reading
from survey_model.version import VERSION
from wetfront.server.common import TheDaemon, body_of, reply, takes

router = APIRouter()


class Jog(Model):
    by_m: dict[str, float] | None = Field(None, description="Each axis's distance")
    to_m: dict[str, float] | None = Field(None, description="Each axis's target position")
    speed_m_s: float | None = Field(None, ge=0.001)


class Switching(Model):
    on: bool


class Text(Model):
    text: str = Field("", max_length=10_000)


class Answer(Model):
    model_config = ConfigDict(extra="allow")

    action: str = Field(description="One of the prompt's `actions`")


class PaceOrder(Model):
    pace: str | None = Field(None, description="A pace of the plan, or `hold`; left out, the rules decide again")
    for_s: PositiveFloat | None = None


class PostedReading(Model):
    sensor: Label
    quantity: Label
    value: float | None
    time: AwareDatetime | None = Field(None, description="Left out, now")
    x_m: float | None = None
    y_m: float | None = None
    depth_m: float | None = None


class PostedReadings(Model):
    readings: list[PostedReading] = Field(max_length=1_000)


@router.get("/health")
async def health() -> dict[str, Any]:
    """Answers while the daemon is running. It needs no token."""
    return {"ok": True, "version": VERSION}


@router.get("/status")
def status(daemon: TheDaemon) -> Response:
    """The `state`, the `traces` committed in the latest run, and the health of each part."""
    return reply(daemon.status())


@router.get("/rig")
def rig(daemon: TheDaemon) -> Response:
    return reply(
        {
            "site": daemon.config.site,
            "rig": daemon.config.rig.model_dump(mode="json"),
            "watching": daemon.config.watch is not None,
        }
    )


@router.get("/alerts")
def alerts(daemon: TheDaemon) -> Response:
    """The last hundred, oldest first."""
    return reply({"alerts": daemon.engine.loop.call(lambda: list(daemon.engine.alerts.recent))})


@router.post("/pause")
def pause(daemon: TheDaemon) -> Response:
    """Pause once the present profile is complete. The state is `pausing` until then."""
    daemon.engine.pause()
    return status(daemon)


@router.post("/resume")
def resume(daemon: TheDaemon) -> Response:
    """Go on after a pause, or with the latest run if it was interrupted."""
    daemon.engine.resume()
    return status(daemon)


@router.post("/stop")
def stop(daemon: TheDaemon) -> Response:
    """End the run, or a move, now."""
    daemon.engine.stop()
    return status(daemon)


@router.post("/stop-move")
def stop_move(daemon: TheDaemon) -> Response:
    """End a move by hand, if one is under way. Unlike `/stop`, it never ends a run."""
    daemon.engine.stop_move()
    return status(daemon)


@router.post("/emergency-stop")
async def emergency_stop(daemon: TheDaemon) -> Response:
    """Hold all motion and close every output, from any state. It latches until `/clear`."""
    # Not through the pool that serves other requests, which may all be busy.
    daemon.engine.hold()
    await asyncio.to_thread(daemon.engine.await_hold)
    return await asyncio.to_thread(status, daemon)


@router.post("/clear")
def clear(daemon: TheDaemon) -> Response:
    """Leave a fault or an emergency stop. A run is then paused."""
    daemon.engine.clear()
    return status(daemon)


@router.post("/home")
def home(daemon: TheDaemon) -> Response:
    """Answers when the gantry is homed."""
    daemon.engine.home()
    return status(daemon)


@router.post("/jog", **takes(Jog))
def jog(daemon: TheDaemon, request: Annotated[Jog, Depends(body_of(Jog))]) -> Response:
    """Move axes, within the soft limits and the antennas' gap. Answers when they are there."""
    if bool(request.by_m) == bool(request.to_m):
        raise InputError("give either by_m or to_m")
    daemon.engine.jog(request.by_m or request.to_m or {}, bool(request.by_m), request.speed_m_s)
    return status(daemon)


@router.post("/scope", **takes(RadarSettings))
def scope(daemon: TheDaemon, settings: Annotated[RadarSettings, Depends(body_of(RadarSettings))]) -> Response:
    """Take one trace with these settings, while idle. It isn't stored."""
    if not MIN_SAMPLES <= settings.samples <= MAX_SAMPLES:
        raise InputError(f"window_ns / dt_ns must give {MIN_SAMPLES} to {MAX_SAMPLES:,} samples")
    samples, dt_ns = daemon.engine.trace(settings)
    return reply({"samples": samples, "dt_ns": dt_ns})


@router.post("/outputs/{name}", **takes(Switching))
def switch(daemon: TheDaemon, name: str, request: Annotated[Switching, Depends(body_of(Switching))]) -> Response:
    """Switch an output by hand. Outside a run it closes again after a minute. Off is accepted in every state."""
    daemon.engine.switch(name, request.on)
    return status(daemon)


@router.post("/cycle")
def cycle(daemon: TheDaemon) -> Response:
    """Take a cycle as soon as possible: the button of an `on_demand` plan, or an extra cycle of any other."""
    daemon.engine.take_cycle()
    return status(daemon)


@router.post("/mark", **takes(Text))
def mark(daemon: TheDaemon, note: Annotated[Text, Depends(body_of(Text))]) -> Response:
    """Mark the event from which an `after_mark` plan counts."""
    daemon.engine.mark(note.text)
    return status(daemon)


@router.post("/answer", **takes(Answer))
def answer(daemon: TheDaemon, choice: Annotated[Answer, Depends(body_of(Answer))]) -> Response:
    """Answer the status's `run.prompt`."""
    daemon.engine.answer(choice.model_dump())
    return status(daemon)


@router.post("/pace", **takes(PaceOrder))
def pace(daemon: TheDaemon, request: Annotated[PaceOrder, Depends(body_of(PaceOrder))]) -> Response:
    """Overrule the rules' pace, or hold the survey."""
    daemon.engine.set_pace(request.pace, request.for_s)
    return status(daemon)


@router.get("/readings")
def latest_readings(daemon: TheDaemon) -> Response:
    """Each sensor's latest reading."""
    return reply({"readings": [asdict(reading) for reading in daemon.engine.latest_readings()]})


@router.post("/readings", **takes(PostedReadings))
def post_readings(daemon: TheDaemon, posted: Annotated[PostedReadings, Depends(body_of(PostedReadings))]) -> Response:
    """Give the rules and the log readings from any sensor. Outside a run, `stored` is 0."""
    engine, now = daemon.engine, daemon.clock.now()
    readings = [
        Reading(one.time.timestamp() if one.time else now, **one.model_dump(exclude={"time"}))
        for one in posted.readings
    ]
    if any(reading.time_s > now + 3600 for reading in readings):
        raise InputError("a reading is dated more than an hour ahead: check its sender's clock and time zone")
    stored = engine.add_readings(readings)
    engine.log_writer.flush()
    return reply({"stored": stored})
