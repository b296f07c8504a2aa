"""The Live view's drawing time and memory at cycle 10,000, against the same at cycle 10.

Each of a real run's 10 cycles is held for 1,000 to make a stored run of 10,000. Its curves thus have the short run's
shape, which matters because a curve's cost follows its length in pixels. One page opens that run. Another opens the
short one and hears all the other cycles as MQTT packets, which a script hands to its WebSocket. Both figures are of
the whole page, with the browser's and Playwright's own share.
"""

import base64
import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.support import row
from hil_sim.grounds import TankSpec
from interpretation.analysis.offline import analyse_run
from interpretation.analysis.versions import latest_request
from storage.db.database import RAW, RESULTS, Database
from storage.db.log import Log
from storage.db.results import AnalysisProgress, ResultStore
from storage.db.whole_runs import store_run
from streaming import topics
from survey_model.plan import make_plan
from survey_model.records import Kind
from tests.support.browser import await_drawing, chromium, visit
from tests.support.station import COP, TIMELAPSE, station
from tests.support.tank_survey import tank_survey

LONG = True
SHORT, LONG_RUN = 10, 10_000
INTERVAL_S = 30.0
TRACES = 31
ROUNDS = 15
SAME = 1.25
"""A history grows until it has 160 columns, so the two can't be quite equal."""
PANELS = (
    "Radargram",
    "θ against time",
    "θ along the line",
    "θ against position and time",
    "Trajectory",
    "Migrated section",
)

# Each message is [topic, header, arrays]. The script writes the cycle, the times and the counters anew, and
# returns once the page has fetched and drawn what follows from them.
_FEEDER = """
window.WebSocket = class extends WebSocket {
  constructor(...given) { super(...given); window.socket = this; }
};
window.feed = async ({ messages, from, to, base, interval_s }) => {
  const text = new TextEncoder();
  const shift = (key, value, later_s) => key !== "time_s" || value.$array !== undefined ? value
    : Array.isArray(value) ? value.map((time_s) => time_s + later_s) : value + later_s;
  for (let cycle = from; cycle < to; cycle++) {
    const later_s = (cycle - base) * interval_s;
    for (const [topic, json, arrays] of messages) {
      const header = JSON.parse(json, (key, value) => shift(key, value, later_s));
      header.cycle = cycle;
      if (header.revision) header.revision = window.revision = (window.revision ?? header.revision) + 1;
      let payload = text.encode(JSON.stringify(header));
      if (arrays) {
        const bytes = Uint8Array.from(atob(arrays), (letter) => letter.charCodeAt(0));
        const { $array, shape } = header.body.arrays.time_s;
        new Float64Array(bytes.buffer, $array, shape[0]).forEach((time_s, at, all) => (all[at] = time_s + later_s));
        payload = join([87, 70, 1, 0], new Uint8Array(Uint32Array.of(payload.length).buffer), payload, bytes);
      }
      const body = join([0, topic.length], text.encode(topic), payload);
      const size = [(body.length & 127) | 128, ((body.length >> 7) & 127) | 128, body.length >> 14];
      socket.dispatchEvent(new MessageEvent("message", { data: join([0x30], size, body).buffer }));
    }
    if (cycle % 50 === 0) await new Promise((resolve) => setTimeout(resolve));
  }
  for (let calm = 0; calm < 3; calm = fetching ? 0 : calm + 1) {
    await new Promise((resolve) => setTimeout(() => requestAnimationFrame(resolve), 80));
  }
};
let fetching = 0;
const plainFetch = fetch;
window.fetch = (...given) => (fetching++, plainFetch(...given).finally(() => fetching--));
function join(...parts) {
  const all = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((at, part) => (all.set(part, at), at + part.length), 0);
  return all;
}
"""


def rows():
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        short, long = Path(scratch, "short"), Path(scratch, "long")
        feeds = _store_runs(short / "data", long / "data")
        with (
            station(short, speed=1) as first,
            station(long, speed=1) as second,
            visit(browser, first.url, script=_FEEDER) as young,
            visit(browser, first.url, script=_FEEDER) as watched,
            visit(browser, second.url, script=_FEEDER) as opened,
        ):
            pages = [
                Watcher(young, feeds[0], SHORT),
                Watcher(watched, feeds[0], SHORT),
                Watcher(opened, feeds[1], LONG_RUN),
            ]
            pages[1].hear_until(LONG_RUN)
            costs = [[page.cycle_ms() for page in pages] for _ in range(ROUNDS)]
            drawing_ms = [statistics.median(column) for column in zip(*costs, strict=True)]
            memory_mb = [page.memory_mb() for page in pages]
    return [
        row(f"dashboard: {what} at cycle 10,000 over cycle 10, {how}", values[at] / values[0], "<=", SAME)
        | {f"cycle_10_{unit}": round(values[0], 2), f"cycle_10000_{unit}": round(values[at], 2)}
        for what, unit, values in (("drawing time", "ms", drawing_ms), ("memory", "mb", memory_mb))
        for at, how in ((1, "open throughout"), (2, "opened then"))
    ]


class Watcher:
    def __init__(self, page, messages, cycles):
        self._page, self._messages, self._cycles, self._base = page, messages, cycles, cycles - 1
        self._tools = page.context.new_cdp_session(page)
        self._tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        for title in PANELS:
            await_drawing(page, title)
        page.wait_for_function("() => window.socket?.readyState === 1")

    def hear_until(self, cycles):
        for first in range(self._cycles, cycles, 2000):
            print(f"The page is at cycle {first:,}…", file=sys.stderr, flush=True)
            self._feed(first, min(first + 2000, cycles))
        self._cycles = cycles
        await_drawing(self._page, "θ along the line", f"cycle {cycles - 1}")

    def cycle_ms(self):
        """Return the page's CPU time for hearing its last cycle again, which redraws every panel of results."""
        before_s = self._spent_s()
        self._feed(self._cycles - 1, self._cycles)
        return 1000 * (self._spent_s() - before_s)

    def memory_mb(self):
        """Return the heap with the typed arrays' own storage, after collecting garbage."""
        for _ in range(3):
            self._tools.send("HeapProfiler.collectGarbage")
        usage = self._tools.send("Runtime.getHeapUsage")
        return (usage["usedSize"] + usage["backingStorageSize"]) / 1e6

    def _feed(self, first, stop):
        order = {"messages": self._messages, "from": first, "to": stop, "base": self._base, "interval_s": INTERVAL_S}
        self._page.evaluate("order => feed(order)", order)

    def _spent_s(self):
        metrics = self._tools.send("Performance.getMetrics")["metrics"]
        return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")


def _store_runs(short, long):
    """Store both runs with their results, and return the messages of each one's last cycle."""
    sections, _ = tank_survey(TankSpec(), SHORT, INTERVAL_S, (10, None), cop_traces=TRACES, cmps=0)
    analysis = TIMELAPSE | {"baseline_theta": 0.108, "irrigation_mm_min": 3.56, "irrigation_start_s": 10}
    line = COP | {"start_m": [2, 1.5], "end_m": [2, 2.5], "step_m": 1 / (TRACES - 1)}
    plan = make_plan({"profiles": [line], "schedule": {"cycles": LONG_RUN}, "analysis": analysis})
    run = store_run(short, "test", plan, sections)
    with Database(short / RAW) as raw, Database(short / RESULTS, create=True) as results:
        log, store = Log(raw), ResultStore(results)
        made = analyse_run(log, run, latest_request(log, run), store).analysis
        first = [result for _, result in store.since(made.id, 0, 1000)]
        feeds = [_messages(log, store, run, SHORT - 1)]
    held = LONG_RUN // SHORT
    shifts = [(cycle // held, cycle - cycle // held) for cycle in range(LONG_RUN)]
    later = (
        replace(one, cycle=one.cycle + by, time_s=one.time_s + by * INTERVAL_S)
        for source, by in shifts
        for one in sections
        if one.cycle == source
    )
    run = store_run(long, "test", plan, later)
    with Database(long / RAW) as raw, Database(long / RESULTS, create=True) as results:
        log, store = Log(raw), ResultStore(results)
        store.add(asked := latest_request(log, run))
        revision = 0
        for start in range(0, LONG_RUN, SHORT):
            batch = [
                _later(one, by) for source, by in shifts[start : start + SHORT] for one in first if one.cycle == source
            ]
            revision += len(batch)
            store.commit(asked.id, batch, AnalysisProgress(log.head(run.id).seq, revision, finished=True), None)
        return [*feeds, _messages(log, store, run, LONG_RUN - 1)]


def _later(result, cycles):
    times = (
        {"time_s": [time_s + cycles * INTERVAL_S for time_s in result.columns["time_s"]]}
        if "time_s" in result.columns
        else {}
    )
    return replace(result, cycle=result.cycle + cycles, columns=result.columns | times)


def _messages(log, store, run, cycle):
    messages = []
    for record in log.read(run.id, cycle=cycle):
        name, payload = topics.encode_record(record)
        end = 8 + int.from_bytes(payload[4:8], "little")
        parts = (payload[8:end], base64.b64encode(payload[end:])) if record.kind == Kind.BLOCK else (payload, b"")
        messages.append([topics.topic("test", name), *(part.decode() for part in parts)])
    analysis = latest_request(log, run).id
    for _, result in store.since(analysis, 0, 100, cycle=cycle):
        content = topics.result_content(run.id, analysis, store.progress(analysis).revision, result)
        messages.append([topics.topic("test", topics.RESULTS, result.table), topics.to_json(content).decode(), ""])
    return messages
