"""A section as an oscilloscope would record it, with many more samples."""

from dataclasses import replace

import numpy as np
from scipy import signal

from geophysics.signal.filters import noise_level


def oversampled(section, count):
    """The same window at a finer interval. The section's own noise is added again, over the whole band."""
    known = section.samples.shape[1]
    mirrored = np.hstack([section.samples, section.samples[:, ::-1]])
    samples = signal.resample(mirrored, 2 * count, axis=1)[:, :count] + _noise(section, count)
    return replace(section, samples=samples.astype(np.float32), dt_ns=section.dt_ns * known / count)


def lengthened(section, count):
    """Half the interval, over a longer window in which only noise follows."""
    section = oversampled(section, known := 2 * section.samples.shape[1])
    level = section.samples[:, -known // 8 :].mean(axis=1, keepdims=True)
    return replace(section, samples=np.hstack([section.samples, level + _noise(section, count - known)]))


def _noise(section, count):
    random = np.random.default_rng([section.cycle, *section.profile.encode()])
    size = np.float32(np.median(noise_level(section.samples)))
    return size * random.standard_normal((len(section.samples), count), np.float32)
