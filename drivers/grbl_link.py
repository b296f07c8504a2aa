"""The serial protocol of the Grbl family: acknowledgements, status polls, resets and outputs."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NoReturn

from pydantic import Field

from drivers.grbl_replies import ERRORS, LETTERS, OUTPUTS, StatusReport, is_banner, parse_code, parse_report
from drivers.stream_driver import Splitter, StreamDriver
from drivers.transports import Port
from survey_model.base import Model
from survey_model.clock import Clock
from survey_model.deadline import FLOOR_S, Deadline
from survey_model.devices import OutputChange
from survey_model.errors import DeviceError, HomingRequired, LinkError

RESET = b"\x18"
RESTARTED = "it reset by itself and lost its position; check its power supply and its USB cable"
_POLL_S = 0.2


class GrblSettings(Model):
    port: Port
    baud: int = Field(115_200, gt=0)
    boot_s: float = Field(2.5, ge=0, le=60, description="How long the board may take to start after its port opens")


@dataclass
class Command:
    text: str
    replies: list[str] = field(default_factory=list)
    done: bool = False
    error: int | None = None


class GrblLink(StreamDriver[GrblSettings]):
    _READ_WAIT_S = 0.02
    _RX_BYTES = 127
    _ERRORS: ClassVar[Mapping[int, str]] = ERRORS

    _restarting: bool
    """A banner is due. Until it comes, acknowledgements are stale and lines would be lost."""
    _report: StatusReport | None
    """The latest since the last banner."""
    _toggled: tuple[str, float] | None
    """The output that is waiting to be confirmed, and when its toggle was sent."""

    def __init__(self, name: str, settings: GrblSettings, clock: Clock) -> None:
        super().__init__(name, settings, clock)
        self._switching = threading.Lock()
        self._outputs = dict.fromkeys(OUTPUTS, False)
        self._changes: deque[OutputChange] = deque(maxlen=10_000)
        self._reset_state()

    def set_output(self, channel: str, on: bool) -> None:
        """`M8` would wait for motion to end, so toggle with a real-time byte and look for the result in a report."""
        if channel not in OUTPUTS:
            raise DeviceError(self.name, f"it has no output {channel[:40]!r}, only {' and '.join(OUTPUTS)}")
        with self._switching, self._changed:
            if not self._link_lost and self._outputs[channel] != on:
                self._prepare_output(on)
            if on:
                self._check()  # a failed link is about to be reopened, which would close the output again
            if not self._link_lost and self._outputs[channel] != on:
                self._toggle(channel, on)
            if self._link_lost:
                self._check()

    def output_changes(self) -> list[OutputChange]:
        with self._changed:
            changes = list(self._changes)
            self._changes.clear()
        return changes

    def _reset_state(self) -> None:
        self._splitter = Splitter()
        self._unsent: deque[Command] = deque()
        self._sent: deque[Command] = deque()
        self._banner, self._banners = "", 0
        self._identified, self._link_lost = False, True
        self._restarting, self._report = True, None
        self._report_s = 0.0
        self._position_m: dict[str, float] = {}
        self._offset: tuple[float, ...] | None = None
        self._unit_m = 0.001
        self._toggled = None
        self._polled_at = self._received_at = time.monotonic()
        self._unanswered = 0

    # Hooks for subclasses.

    def _on_alarm(self, code: int, received_s: float) -> None: ...

    def _on_message(self, text: str) -> None:
        """Take the text of a `[MSG:…]` line, also one that comes before the banner."""

    def _on_report(self, report: StatusReport) -> None: ...

    def _on_answer(self, command: Command) -> None: ...

    def _prepare_output(self, on: bool) -> None: ...

    def _activity(self) -> Literal["idle", "moving", "homing"]:
        return "idle"

    # Sending.

    def _send(self, *lines: str) -> Command:
        """Queue lines, and return the last."""
        commands = [Command(line) for line in lines]
        self._unsent.extend(commands)
        self._send_queued()
        return commands[-1]

    def _ask(self, line: str, required: bool = True) -> list[str]:
        with self._changed:
            banners = self._banners
            command = self._send(line)
            self._await(lambda: command.done or self._banners != banners, f"its answer to {line}")
        if not command.done:
            raise Restarted(self.name, f"it restarted instead of answering {line}")
        if command.error is not None and required:
            raise DeviceError(self.name, self._error_message(command))
        return command.replies

    def _error_message(self, command: Command) -> str:
        cause = self._ERRORS.get(command.error or 0, "see its manual")
        return f"it refused {command.text!r} with error {command.error}: {cause}"

    def _reset(self) -> None:
        self._expect_banner()
        self._write(RESET)

    def _expect_banner(self) -> None:
        self._restarting, self._report = True, None
        self._unsent.clear()

    def _poll_until(self, done: Callable[[], object], seconds: float) -> bool:
        """Poll faster than usual until `done`. It works while the connection is open, even after another error."""
        deadline = Deadline(self.clock, seconds)
        while not (done() or self._link_lost or deadline.over):
            self._poll()
            self._changed.wait_for(lambda: done() or self._link_lost, max(self.clock.real(0.05), 0.002))
        return bool(done())

    def _poll(self) -> None:
        self._polled_at = time.monotonic()
        if not self._restarting:
            self._write(b"?")

    def _send_queued(self) -> None:
        """Send as many lines as the controller's receive buffer holds. They end in LF alone, as CRLF would get two `ok`s."""
        room = self._RX_BYTES - sum(len(command.text) + 1 for command in self._sent)
        text = ""
        while self._unsent and not self._restarting and len(text) + len(self._unsent[0].text) < room:
            self._sent.append(self._unsent.popleft())
            text += self._sent[-1].text + "\n"
        if text:
            self._write(text.encode("ascii"))

    def _toggle(self, channel: str, on: bool) -> None:
        banners = self._banners
        self._toggled = (channel, self.clock.monotonic())
        # Only once, however long it takes: a report made just before the toggle still shows the old state.
        self._write(OUTPUTS[channel][1])
        self._poll_until(lambda: self._toggled is None or self._banners != banners, 1.0)
        confirmed, self._toggled = self._toggled is None, None
        if confirmed or self._link_lost or (self._banners != banners and not on):
            return
        if self._banners != banners:
            self._refuse_after_reset()
        self._outputs[channel] = True  # it may be
        self._write(RESET)
        self._mark_link_lost(
            f"it never confirmed that {channel} had switched, so it was reset; does its build have {channel}?"
        )

    def _refuse_after_reset(self) -> NoReturn:
        """A stop from another thread resets the controller, which drops an opening. The connection still works."""
        self._check()
        raise HomingRequired(self.name, "it was reset while an output was being switched on")

    # Receiving.

    def _tick(self) -> None:
        activity, now = self._activity(), time.monotonic()
        if self._link_lost or not self._identified:
            return
        if now - self._polled_at >= (_POLL_S if activity == "idle" else self.clock.real(_POLL_S)):
            self._unanswered += 1
            self._poll()
        if activity == "homing":  # Grbl answers nothing until it has homed
            self._received_at = now
        elif self._unanswered > 10 and now - self._received_at > FLOOR_S:
            self._write(RESET)  # it may still receive, and its motion and valve can't be monitored
            self._mark_link_lost("it has stopped answering; check its power and its cable")

    def _mark_link_lost(self, message: str) -> None:
        if not self._link_lost:
            self._link_lost = True
            if self._toggled is not None:
                self._outputs[self._toggled[0]] = True  # assume on, as the toggle can't be confirmed
            now_s = self.clock.monotonic()
            self._changes.extend(OutputChange(now_s, name, True, "link") for name, on in self._outputs.items() if on)
        self._fail(message)

    def _receive(self, data: bytes, received_s: float) -> None:
        self._received_at, self._unanswered = time.monotonic(), 0
        for raw in self._splitter.split(data):
            line = raw.decode("ascii", "replace")
            if is_banner(line):
                self._handle_banner(line, received_s)
            elif (alarm := parse_code(line, "ALARM")) is not None:
                self._on_alarm(alarm, received_s)
            elif line.startswith("[MSG:") and line.endswith("]"):
                self._on_message(line.removeprefix("[MSG:").removesuffix("]").strip())
            elif not self._restarting and not self._handle_line(line, received_s) and self._identified:
                self._fail_on_garbage(raw)

    def _handle_line(self, line: str, received_s: float) -> bool:
        error = parse_code(line, "error")
        if line == "ok" or error is not None:
            if not self._sent:
                return False
            command = self._sent.popleft()
            command.done, command.error = True, error
            self._on_answer(command)
            self._send_queued()
        elif line.startswith("<"):
            return (report := parse_report(line)) is not None and self._handle_report(report, received_s)
        elif line.startswith("$") or (line.startswith("[") and line.endswith("]")):
            if self._sent and len(self._sent[0].replies) < 1000:
                self._sent[0].replies.append(line)
        else:
            return line.startswith(">")  # a startup block's `>G20:ok` acknowledges nothing of ours
        return True

    def _handle_banner(self, banner: str, received_s: float) -> None:
        if not self._restarting and self._identified:
            self._fail(RESTARTED)
            self._unsent.clear()
        self._sent.clear()
        self._banner, self._restarting, self._report = banner, False, None
        self._banners += 1
        self._outputs_off(received_s)
        if self._identified:
            self._poll()
        self._send_queued()

    def _outputs_off(self, time_s: float, cause: Literal["reset", "homing"] = "reset") -> None:
        for channel, on in self._outputs.items():
            if on:
                self._outputs[channel] = False
                self._changes.append(OutputChange(time_s, channel, False, cause))

    def _handle_report(self, report: StatusReport, received_s: float) -> bool:
        if self._position_m and len(report.position[: len(LETTERS)]) != len(self._position_m):
            return False
        if report.accessories is not None:
            self._note_outputs(report.accessories, received_s)
        self._offset = report.offset or self._offset
        offset = (0.0,) * len(report.position) if report.is_machine else self._offset
        if offset is not None:  # WCO comes only every 10 to 30 reports
            points = zip(LETTERS, report.position, offset, strict=False)
            self._position_m = {letter: (value + shift) * self._unit_m for letter, value, shift in points}
            self._report, self._report_s = report, received_s
            self._on_report(report)
        return True

    def _note_outputs(self, accessories: str, received_s: float) -> None:
        for channel, (letter, _) in OUTPUTS.items():
            if (on := letter in accessories) == self._outputs[channel]:
                continue
            self._outputs[channel] = on
            if self._toggled is not None and self._toggled[0] == channel:
                self._changes.append(OutputChange((self._toggled[1] + received_s) / 2, channel, on, "command"))
                self._toggled = None
            else:  # a startup block, or a button on the controller
                self._changes.append(OutputChange(received_s, channel, on, "reset"))


class Restarted(LinkError):
    """The controller sent its banner in place of an answer."""
