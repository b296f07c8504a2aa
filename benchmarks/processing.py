"""Everyday processing of 2,000 traces of 1,024 samples: the page's redraw, and a usual recipe beside ImpDAR.

The recipe is time zero, band-pass, background removal, a gain that grows with time, Stolt migration and depth
conversion. Both programs start from the same array in memory, and are timed in CPU seconds. ImpDAR's band-pass is of
order 2 and run both ways, which falls as steeply as ours. Its migration pads nothing, so that the lower half of its
image holds wrapped-round echoes; the migrated results are compared in their upper halves.

A redraw is timed in Chromium, from a keystroke to the frame
that shows its result. It is the median of five changes, each to a value that hasn't been computed before.
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

import wetfront
from benchmarks.support import peer_python, row, run_peer
from storage.formats.index.export import write_section
from tests.support.browser import await_drawing, chromium, visit
from tests.support.field import make_section
from tests.support.opened import opened
from tests.support.pulses import radargram

TRACES, SAMPLES, DT_NS, DX_M, VELOCITY_M_NS = 2000, 1024, 0.1, 0.02, 0.1
ZERO_NS, LOW_MHZ, HIGH_MHZ = 5.0, 150, 1200
STEPS = [
    {"kind": "time-zero", "time_ns": ZERO_NS},
    {"kind": "band-pass", "low_mhz": LOW_MHZ, "high_mhz": HIGH_MHZ},
    {"kind": "remove-background"},
    {"kind": "gain", "method": "power"},
    {"kind": "migrate", "velocity_m_ns": VELOCITY_M_NS},
    {"kind": "to-depth", "velocity_m_ns": VELOCITY_M_NS},
]
CHANGES = {
    "the first of six steps": ("Time zero", "Time zero (ns)", ZERO_NS),
    "the migration's velocity": ("Migration", "Velocity (m/ns)", VELOCITY_M_NS),
    "the last step": ("Depth conversion", "Velocity (m/ns)", VELOCITY_M_NS),
}


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "line").mkdir()
        write_section(
            make_section("cop", make_traces(), DT_NS, 0.0, np.arange(TRACES) * DX_M), folder / "line/line.rd7"
        )
        return [*beside_impdar(folder), *redraws(folder)]


def beside_impdar(folder):
    line = wetfront.open_file(folder / "line/line.rd7")
    np.save(folder / "traces.npy", line["amplitude"].to_numpy())
    python = peer_python("impdar", "impdar==1.2.1", "setuptools", "wheel", "cython")
    impdar = run_peer(python, "impdar_recipe.py", folder, DT_NS, DX_M, ZERO_NS, LOW_MHZ, HIGH_MHZ, VELOCITY_M_NS)
    for name in ("without", "with"):
        steps = [step for step in STEPS if name == "with" or step["kind"] != "migrate"]
        recipe, spent_s = wetfront.Recipe(steps=steps), []
        for _ in range(7):
            started = time.process_time()
            ours = wetfront.process(line, recipe)["amplitude"].to_numpy()
            spent_s.append(time.process_time() - started)
        theirs = np.load(folder / f"{name}.npy")
        depths = min(ours.shape[1], theirs.shape[1]) // (2 if name == "with" else 1)
        similarity = float(np.corrcoef(ours[:, :depths].ravel(), theirs[:, :depths].ravel())[0, 1])
        notes = {"peer": f"ImpDAR {impdar['version']}", "cpu_seconds": min(spent_s), "peer_cpu_seconds": impdar[name]}
        yield row(f"Recipe {name} migration, times ImpDAR", impdar[name] / min(spent_s), ">=", 5, **notes)
        yield row(f"Recipe {name} migration, correlation with ImpDAR's result", similarity, ">=", 0.95)


def redraws(folder):
    wetfront.Recipe(steps=STEPS).write(folder / "recipe.toml")
    with (
        opened(folder / "line", folder / "data") as (url, _),
        chromium() as browser,
        visit(browser, f"{url}#process") as page,
    ):
        page.get_by_label("Recipe's file").set_input_files(folder / "recipe.toml")
        page.get_by_text("Stolt migration at").wait_for()
        await_drawing(page, "Result", "2,000 traces")
        for change, (title, label, value) in CHANGES.items():
            page.get_by_role("listitem", name=title).locator("button.name").click()
            field = page.get_by_role("listitem", name=title).get_by_label(label)
            started = time.process_time()
            spent_s = [field.evaluate(_TIME_A_CHANGE, f"{value * (1 + count / 100):g}") for count in range(1, 6)]
            server_s = (time.process_time() - started) / len(spent_s)
            yield row(
                f"Redraw after a change of {change}, s",
                statistics.median(spent_s),
                "<=",
                0.5,
                server_cpu_seconds=server_s,
            )


def make_traces():
    """A direct wave, sixty diffractions, two dipping reflectors and noise, at 500 MHz."""
    x_m, random = np.arange(TRACES) * DX_M, np.random.default_rng(0)
    events = [(np.full(TRACES, ZERO_NS + 2), 20), (30 + x_m, 1), (80 - x_m / 2, 0.5)]
    for x, z in zip(random.uniform(3, 37, 60), random.uniform(0.3, 3.5, 60), strict=True):
        range_m = np.hypot(x_m - x, z)
        events.append((ZERO_NS + 2 * range_m / VELOCITY_M_NS, z**4 / range_m**5))
    return 1000 * radargram(events, DT_NS, SAMPLES, period_ns=2, noise=0.02)


# A step's line of history is written in the same frame as the picture.
_TIME_A_CHANGE = """async (input, value) => {
  const outcome = input.closest("li").lastElementChild;
  const frame = () => new Promise(requestAnimationFrame);
  const started = performance.now();
  input.value = value;
  input.dispatchEvent(new Event("input"));
  while (!outcome.textContent.includes(` ${value} `)) await frame();
  await frame();
  return (performance.now() - started) / 1000;
}"""
