import numpy as np
import pytest
from scipy.spatial import ConvexHull

from hessframe.hull.triangulation import lower_hull

HEIGHTS = {
    "bowl": lambda x, y: x * x + y * y,
    "plane": lambda x, y: 1e3 + x - 2 * y,
    "constant": lambda x, y: 0 * x,
    "cone": lambda x, y: np.hypot(x - 9, y - 7.3),
    "trough": lambda x, y: (x + 2 * y - 20) ** 2,
    "cap": lambda x, y: -(x * x) - y * y,
    "steps": lambda x, y: np.round(x / 3) ** 2 + np.round(y / 4),
    "noise": lambda x, y: np.sin(1e3 * (x + np.e * y) ** 2),
}


@pytest.mark.parametrize("scattered", [0, 200])
@pytest.mark.parametrize("name", HEIGHTS)
def test_it_agrees_with_qhull(name, scattered):
    random, nodes = np.random.default_rng(0), np.argwhere(np.ones((24, 17))) * 1.0
    places = np.vstack([nodes, nodes[:5], random.uniform(0, 16, (scattered, 2))])
    samples = np.column_stack([places, HEIGHTS[name](*places.T)])
    points = np.vstack([nodes, random.uniform(0, 16, (300, 2))])

    top = np.append(places.mean(axis=0), samples[:, 2].max() + 1)  # so that the hull is not flat
    planes = ConvexHull(np.vstack([samples, top]) - top).equations
    planes = planes[planes[:, 2] < -1e-7]
    wanted = (-((points - top[:2]) @ planes[:, :2].T + planes[:, 3]) / planes[:, 2]).max(axis=1)
    slack = 1e-6 * np.ptp(samples[:, 2]) + 1e-9
    np.testing.assert_allclose(lower_hull(samples, points), wanted + top[2], rtol=0, atol=slack)
