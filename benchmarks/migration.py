"""Kirchhoff and phase-shift migration against ImpDAR, on 256 traces of 512 samples at one velocity, on one core.

Both sum over the whole line and image every sample. ImpDAR's Kirchhoff takes a full derivative and no spreading, where
ours takes a half derivative and 1/√t; so ours is given traces with the difference already applied, which is timed too.
The surface is left out of the images: ImpDAR's Kirchhoff has no number there, and its phase shift starts a sample
below it. What differs then is mostly ImpDAR's wrap-round, since it pads nothing.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

from benchmarks.support import best_of, peer_python, row, run_peer
from geophysics.migration.algorithms import kirchhoff, phase_shift
from tests.support.pulses import radargram

TRACES, SAMPLES, DT_NS, DX_M, VELOCITY_M_NS = 256, 512, 0.05, 0.01, 0.12
X_M = np.arange(TRACES) * DX_M
DEPTH_M = np.arange(SAMPLES) * DT_NS * VELOCITY_M_NS / 2


def rows():
    traces, made = make_traces(), []
    ours = {
        "Kirchhoff": lambda line: kirchhoff(weighted_as_impdar(line), DT_NS, X_M[: len(line)], VELOCITY_M_NS, DEPTH_M),
        "Phase-shift": lambda line: phase_shift(line, DT_NS, DX_M, np.full(SAMPLES, VELOCITY_M_NS), DEPTH_M[1]),
    }
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "traces.npy", traces)
        python = peer_python("impdar", "impdar==1.2.1", "setuptools", "wheel", "cython")
        impdar = run_peer(python, "impdar_migration.py", folder, DT_NS, DX_M, VELOCITY_M_NS)
        for name, method in ours.items():
            migrate = partial(method, traces[: impdar[name]["traces"]])
            theirs = np.load(Path(folder) / f"{name}.npy")
            theirs = theirs[:, 1:] if name == "Kirchhoff" else theirs[:, :-1]
            similarity = float(np.corrcoef(migrate()[:, 1:].ravel(), theirs.ravel())[0, 1])
            ours_s, theirs_s = best_of(migrate, 9), impdar[name]["seconds"]
            code = (
                "NumPy"
                if name != "Kirchhoff"
                else "compiled loop of 1.1.7"
                if impdar["compiled"]
                else "Python, 40 traces"
            )
            notes = {"peer": f"ImpDAR {impdar['version']} ({code})", "seconds": ours_s, "peer_seconds": theirs_s}
            made.append(row(f"{name} migration, times ImpDAR", theirs_s / ours_s, ">=", 10, **notes))
            made.append(row(f"{name} migration, correlation with ImpDAR's image", similarity, ">=", 0.95))
    return made


def make_traces():
    """Six diffractions and a dipping reflector, which fade toward the line's ends, and noise in every band."""
    points = ((0.6, 0.3), (1.0, 0.7), (1.3, 0.2), (1.5, 1.0), (1.9, 0.5), (1.2, 1.2))
    fade = np.sin(np.pi * X_M / X_M[-1])
    events = [(2 * np.hypot(X_M - x, z) / VELOCITY_M_NS, fade * z**2 / ((X_M - x) ** 2 + z**2)) for x, z in points]
    return radargram([*events, (12 + 2 * X_M, fade)], DT_NS, SAMPLES, noise=0.01)


def weighted_as_impdar(traces):
    half_derivative = np.sqrt(-2j * np.pi * fft.rfftfreq(2 * SAMPLES)).astype(np.complex64)
    filtered = fft.irfft(fft.rfft(traces, 2 * SAMPLES) * half_derivative)[:, :SAMPLES]
    return -filtered * np.sqrt(np.arange(SAMPLES, dtype=np.float32))
