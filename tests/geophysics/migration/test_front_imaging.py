import numpy as np
import pytest

from geophysics.migration.front_imaging import image_front
from geophysics.signal.filters import analytic
from geophysics.velocity.ray_bending import RayGeometry


def test_a_dipping_front_is_imaged_at_its_vertical_depth():
    x_m, time_ns, depths_m = np.arange(61) * 0.02, np.arange(160) * 0.125, np.arange(0.1, 0.8, 0.004)
    dip, wet, dry = 0.35, 10.0, 7.0
    true_m = 0.25 + np.tan(dip) * x_m
    phase = (np.pi * (time_ns - 2 * wet * np.cos(dip) * true_m[:, None])) ** 2
    traces = analytic((1 - 2 * phase) * np.exp(-phase))
    image = image_front(
        traces, 0, 0.125, 0.02, RayGeometry(0), (wet - dry) * true_m, depths_m, dry + 0 * depths_m, 0.12
    )
    # Read as level, the echo would be 0.03 to 0.05 m too shallow here.
    assert depths_m[image.argmax(axis=1)][15:40] == pytest.approx(true_m[15:40], abs=0.018)
