"""The pickers against vectorised NumPy and ObsPy, on 4,000 traces of 512 samples, on one core.

Each peer picks whole traces, and the faster of the two counts. NumPy gets running sums, and the faster of whole arrays
and blocks that fit the cache, in single or double precision. ObsPy has no energy ratio of Guo's kind, so its compiled
STA/LTA, which does less, stands in.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.support import best_of, peer_python, row, run_peer
from geophysics.picking.first_breaks import aic, energy_ratio, pick_first_breaks

TRACES, SAMPLES = 4000, 512
WIDTHS = (6, 8, 10, 12, 14)


def rows():
    traces = make_traces()
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "traces.npy", traces)
        obspy = run_peer(peer_python("obspy", "obspy>=1.4"), "obspy_picks.py", Path(folder) / "traces.npy")
    made, agreement = [], [np.abs(aic(traces) + 0.5 - obspy["aic"]) <= 0.5]
    for name, ours, theirs in (("aic", aic, numpy_aic), ("energy-ratio", energy_ratio, numpy_energy_ratio)):
        agreement.append(np.abs(ours(traces) + 0.5 - theirs(traces.astype(np.float64))) <= 0.5)
        ours_s = best_of(lambda ours=ours: ours(traces), 25)
        peers = {
            f"NumPy {np.__version__}": numpy_s(theirs, traces),
            f"ObsPy {obspy['version']}": obspy["seconds"][name],
        }
        peer = min(peers, key=peers.get)
        rates = {"traces_per_s": TRACES / ours_s, "peer_traces_per_s": TRACES / peers[peer]}
        made.append(
            row(f"First breaks by {name}, times the faster peer", peers[peer] / ours_s, ">=", 5, peer=peer, **rates)
        )
    whole_s = best_of(lambda: pick_first_breaks(traces, 0.4))
    return [
        *made,
        row(
            "First breaks, share on the same sample as the peers'", float(np.mean(agreement, axis=1).min()), ">=", 0.99
        ),
        row("First breaks with trace checks and the search for faint lobes, traces/s", TRACES / whole_s, ">=", 5000),
    ]


def make_traces():
    rng = np.random.default_rng(0)
    since = np.maximum(np.arange(SAMPLES) - rng.uniform(60, 300, (TRACES, 1)), 0)
    return (np.sin(since / 4) * np.exp(-since / 60) + rng.normal(0, 0.02, since.shape)).astype(np.float32)


def numpy_s(pick, traces):
    return min(
        best_of(lambda blocks=blocks: [pick(block) for block in blocks], 5)
        for precision in (np.float32, np.float64)
        for blocks in ([traces.astype(precision)], np.split(traces.astype(precision), TRACES // 50))
    )


def numpy_aic(traces):
    k = np.arange(2, SAMPLES - 1, dtype=traces.dtype)
    sums, squares, rest = traces.cumsum(axis=1), np.square(traces).cumsum(axis=1), SAMPLES - k
    before = squares[:, 1:-2] / k - (sums[:, 1:-2] / k) ** 2
    after = (squares[:, -1:] - squares[:, 1:-2]) / rest - ((sums[:, -1:] - sums[:, 1:-2]) / rest) ** 2
    with np.errstate(invalid="ignore", divide="ignore"):
        return 2 + (k * np.log(before) + (rest - 1) * np.log(after)).argmin(axis=1)


def numpy_energy_ratio(traces):
    energy, edge = np.square(traces).cumsum(axis=1), max(WIDTHS)
    floor, here, ratio = 1e-4 * energy[:, -1:] / SAMPLES, energy[:, edge:-edge], 0
    for width in WIDTHS:
        after, before = (energy[:, edge + lag : SAMPLES - edge + lag] for lag in (width, -width))
        ratio = ratio + (after - here) / (here - before + width * floor)
    return edge + 1 + ratio.argmax(axis=1)
