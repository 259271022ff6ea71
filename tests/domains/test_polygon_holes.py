"""A polygon with holes is the set that shapely says it is."""

import numpy as np
import pytest
import shapely

import hessframe as hf

OUTER = [(0, 0), (4, 0.3), (4.2, 3), (2, 2.2), (-0.2, 3)]
HOLES = [[(0.5, 0.5), (1.5, 0.6), (1, 1.6)], [(2.5, 0.8), (2.6, 1.7), (3.5, 1.8), (3.4, 0.9)]]
SHAPE = shapely.Polygon(OUTER, HOLES)
FEATURE = {
    "type": "Feature",
    "geometry": shapely.MultiPolygon([shapely.force_3d(SHAPE)]).__geo_interface__,
}


@pytest.mark.parametrize("given", [(OUTER, HOLES), (SHAPE,), (FEATURE,)])
def test_distances_and_normals_are_shapelys(given):
    domain, points = hf.Polygon(*given), np.random.default_rng(0).uniform(-1, 5, (2000, 2))
    sign = np.where(shapely.contains_xy(SHAPE, *points.T), -1, 1)
    distance = shapely.distance(SHAPE.boundary, shapely.points(points))
    np.testing.assert_allclose(domain.distance(points), sign * distance, atol=1e-12)
    feet, normals = domain.nearest(points)
    np.testing.assert_allclose(feet + (sign * distance)[:, None] * normals, points, atol=1e-9)
    assert not domain.convex


def test_a_solution_with_holes_is_exact_for_a_quadratic_and_keeps_them_when_stored(tmp_path):
    exact = lambda x, y: x * x + 3 * x * y  # noqa: E731
    u = hf.solve(hf.Poisson(-2), hf.Polygon(SHAPE), hf.Dirichlet(exact), n=24, tol=1e-10)
    np.testing.assert_allclose(u.values, exact(*u.points.T), atol=1e-7)
    u.save(tmp_path / "u.zarr")
    back = hf.load(tmp_path / "u.zarr")
    assert len(back.domain.holes) == 2
    assert np.isnan(back((1, 1)))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((OUTER, [np.add(HOLES[0], 9)]), r"holes\[0\] lies outside"),
        ((OUTER, [HOLES[1], [(3, 1.2), (3.1, 1.2), (3, 1.3)]]), r"holes\[1\] lies in holes\[0\]"),
        ((OUTER, [np.subtract(HOLES[0], (1, 0))]), "edges meet"),
        ((OUTER, HOLES[0]), r"holes\[0\] must have shape"),
        ((shapely.MultiPolygon([SHAPE, shapely.box(9, 9, 10, 10)]),), "MultiPolygon of 2 parts"),
        ((shapely.LineString(OUTER),), "not a LineString"),
    ],
)
def test_what_is_no_polygon_is_refused(given, message):
    with pytest.raises(hf.InputError, match=message):
        hf.Polygon(*given)
