"""Nothing that a user does after a solve changes its result, or else the result says so."""

import gc
import pickle
import weakref

import numba
import numpy as np
import pytest
import zarr

import hessframe as hf
from hessframe.fields.streamed import Streamed
from hessframe.solution.lasting import GENERATIONS

SQUARE, DISC, CORNERS = hf.Box((0, 0), (1, 1)), hf.Ball((0, 0), 1), ((-2, -2), (2, 2))
EDGE = np.array([(0, 0.33), (0.71, 1), (1, 0.123)])
RADIUS = 1.0


def solved(domain, boundary=None, f=0, **options):
    return hf.solve(hf.Poisson(f), domain, boundary or hf.Dirichlet(0), n=16, **options)


def stored(u, folder):
    u.save(folder / "u.zarr")
    return hf.load(folder / "u.zarr")


def circle(x, y):
    return x * x + y * y - RADIUS**2


def unit_circle(x, y):
    return np.hypot(x, y) - 1


class Round(hf.Domain):
    def __init__(self):
        self.scale = np.ones(1)

    @property
    def bounds(self):
        return -np.ones(2), np.ones(2)

    def distance(self, points):
        return np.hypot(*points.T) - self.scale[0]


class GloballyRound(Round):
    def distance(self, points):
        return super().distance(points) + 1 - RADIUS


def test_dirichlet_data_stay_exact_after_a_loop(tmp_path):
    found = []
    for t in (0, 1, 2):
        found.append(solved(SQUARE, hf.Dirichlet(lambda x, y: t + np.sin(5 * x * y))))  # noqa: B023
    for step, u in enumerate(found):
        assert np.allclose(u(EDGE), step + np.sin(5 * EDGE.prod(axis=1)), rtol=0, atol=1e-12)
    assert np.allclose(stored(found[0], tmp_path).to_grid().values[0], 0, atol=1e-12)
    assert np.allclose(zarr.open_array(tmp_path / "u.zarr/u")[0], 0, atol=1e-12)


def test_robin_data_keep_their_flux():
    alpha, g = np.ones(1), np.ones(1)
    u = solved(DISC, hf.Robin(lambda x, y: alpha[0], lambda x, y: g[0]), f=1)
    alpha += 1
    g += 5
    assert u.flux() == pytest.approx(-np.pi, rel=1e-3)


def test_a_mixed_condition_keeps_its_parts_and_where_they_hold():
    cut = 1e-9
    parts = [(lambda x, y: x < cut, hf.Dirichlet(0))]
    mixed = hf.Mixed(parts, hf.Neumann(lambda x, y: 1.0 * (x > 1 - 1e-9)))
    u = solved(SQUARE, mixed)
    cut = 2
    parts.clear()
    mixed.parts.insert(0, (SQUARE, hf.Dirichlet(7)))
    assert np.allclose(u(EDGE), EDGE[:, 0], atol=0.02)
    assert u.flux(lambda x, y: x > 0.5) == pytest.approx(1, rel=1e-3)


def test_a_spot_that_became_a_robin_condition_keeps_its_data():
    t = 1
    spot = hf.Ball((0, 0.53), 0.02), hf.Dirichlet(lambda x, y: t)
    with pytest.warns(hf.AccuracyWarning, match="does not resolve"):
        u = solved(SQUARE, hf.Mixed([spot], hf.Neumann(0)))
    t = 5
    assert not u._condition.may_be_dirichlet and u.flux() == pytest.approx(0, abs=1e-4)


def test_data_on_a_periodic_box_last():
    t = 1
    u = solved(hf.Box((0, 0), (1, 1), "x"), hf.Dirichlet(lambda x, y: t * y))
    t = 2
    assert u(7.3, 1) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    "kind, within",
    [
        ("implicit", "alone"),
        ("implicit", "intersection"),
        ("attribute", "alone"),
        ("global", "periodic box"),
    ],
)
def test_a_domain_keeps_its_shape(kind, within, monkeypatch, tmp_path):
    own = GloballyRound() if kind == "global" else Round()
    disc = hf.Implicit(circle, *CORNERS) if kind == "implicit" else own
    domain, area, points = {
        "alone": lambda: (disc, np.pi, [(0.999, 0), (1.001, 0)]),
        "intersection": lambda: (disc & hf.Box((0, -2), (2, 2)), np.pi / 2, [(0.999, 0), (0, 1.1)]),
        "periodic box": lambda: (hf.Box(*CORNERS, "x") - disc, 16 - np.pi, [(1.001, 0), (4.9, 0)]),
    }[within]()
    u = solved(domain, hf.Dirichlet(1))
    monkeypatch.setitem(globals(), "RADIUS", 0.5)
    own.scale *= 0.5
    assert isinstance(u.domain, type(domain)) and repr(u.domain) == repr(domain)
    for each in (u, stored(u, tmp_path), pickle.loads(pickle.dumps(u))):
        assert np.allclose(each(points), [1, np.nan], equal_nan=True)
        assert each.integral() == pytest.approx(area, rel=2e-3)


@pytest.mark.parametrize("domain", [hf.Implicit(unit_circle, *CORNERS), Round()])
def test_code_that_reads_no_variable_still_pickles_exactly(domain):
    copy = pickle.loads(pickle.dumps(solved(domain)))
    assert type(copy.domain) is type(domain)
    assert copy.domain.contains([(1 - 1e-9, 0), (1 + 1e-9, 0)]).tolist() == [True, False]


def test_a_domain_without_code_is_shared_and_a_copy_keeps_what_it_has_found():
    level = hf.Sampled([[-1, -1], [1, 1]], *CORNERS)
    for domain in (DISC, DISC - SQUARE, hf.Implicit(level, *CORNERS)):
        assert solved(domain).domain is domain
    domain = hf.Implicit(circle, *CORNERS)
    samples, copy = domain._samples, solved(domain).domain
    assert copy._samples.points is samples.points and copy._samples.domain is copy is not domain


@pytest.mark.parametrize("method", ["adaptive", "conservative"])
def test_a_plan_keeps_its_domains_and_densities(method, tmp_path):
    radius, slope = 1, np.zeros(1)
    source = hf.Implicit(lambda x, y: x * x + y * y - radius**2, *CORNERS)
    target = hf.Implicit(lambda x, y: (x - 3) ** 2 + y * y - radius**2, (1, -2), (5, 2))
    plan = hf.transport(source, target, lambda x, y: 1 + slope[0] * x, n=16, method=method)
    radius, slope[0] = 0.5, 0.9
    for each in (plan, stored(plan, tmp_path)):
        assert np.allclose(each.map((0.8, 0)), (3.8, 0), atol=0.02)
        assert np.allclose(each.inverse((3.8, 0)), (0.8, 0), atol=0.02)
        assert each.source.contains([(0.9, 0)]) and each.target.contains([(3.9, 0)])
        assert each.density(0.5)(2.1, 0) == pytest.approx(1 / np.pi, rel=0.05)


def test_a_plan_keeps_its_volumes():
    volumes = 1 + np.random.default_rng(0).random((2, 8, 8))
    first, second = hf.transport(*volumes.copy()), hf.transport(*volumes)
    volumes[:] = 1
    assert np.array_equal(first.inverse((3, 4)), second.inverse((3, 4)))
    assert np.array_equal(first.cost_gradient[1].values, second.cost_gradient[1].values)
    assert second.values is second.values and len(second.points) == second.nodes


def arrays_in(value, seen):
    """Yield every array that an object of the package holds."""
    if id(value) in seen:
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple | list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from arrays_in(each, seen)
    elif type(value).__module__.startswith("hessframe."):
        yield from arrays_in(vars(value), seen)


def test_nothing_holds_an_array_that_was_passed_in():
    given = []

    def own(array, kind=float):
        given.append(np.array(array, kind))
        return given[-1]

    corners, faces = (
        np.vstack([np.zeros(3), np.eye(3)]),
        [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)],
    )
    box, samples = hf.Box(own((0, 0)), own((1, 1)), "xy"), own(np.ones((3, 3)))
    made = [
        hf.Sampled(samples, own((0, 0)), own((1, 1))),
        hf.Sampled(samples, affine=own(np.eye(3))),
        hf.Ball(own((0, 0)), own(1)),
        hf.Ellipsoid(own((0, 0, 0)), own((1, 2, 3)), own(np.eye(3))),
        hf.Cylinder(own((0, 0, 0)), 1, 1, own((0, 0, 1))),
        hf.Torus(own((0, 0, 0)), 2, 1, own((0, 0, 1))),
        hf.Polygon(own([(0, 0), (1, 0), (0, 1)])),
        hf.Polytope(own(corners)),
        hf.Mesh(own(corners), own(faces, np.int64)),
        hf.Linear(own(np.eye(2)), 0),
        hf.Robin(own(1), own(2)),
        hf.solve(hf.Poisson(-2), box, n=8, anchor=own((0.5, 0.5)), background=own(np.eye(2))),
    ]
    for each in made:
        held = list(arrays_in(each, {}))
        assert held and not any(np.shares_memory(a, b) for a in held for b in given), each


@pytest.mark.parametrize("method", ["adaptive", "monotone"])
def test_writing_into_a_result_changes_no_other(method):
    u = solved(SQUARE, hf.Dirichlet(lambda x, y: x), method=method)
    v = solved(SQUARE, hf.Dirichlet(u), initial=u, method=method)
    other = solved(SQUARE, hf.Dirichlet(lambda x, y: x), method=method)
    u.values[:] -= 5
    u.points[:] = 0
    v.to_grid().axes[0][:] = 0
    u.settings["tables"].clear()
    u.timings.clear()
    assert np.allclose(v(EDGE), EDGE[:, 0], atol=1e-5) and v.to_grid().axes[0][-1] == 1
    assert np.allclose(v.values, v.points[:, 0], atol=1e-5) and v.points.max() == 1
    assert all(each.settings["tables"] and each.timings for each in (v, other))


class Stepper:
    def __init__(self, u):
        self.state, self.t = {"u": u}, 0

    def g(self, x, y):
        return self.t + 0 * x


@pytest.mark.parametrize("route", ["data", "closure", "unnamed attribute", "domain"])
def test_a_loop_over_time_steps_does_not_keep_its_solutions(route):
    u, alive = solved(SQUARE, hf.Dirichlet(0)), []
    stepper = Stepper(u)
    for step in range(1, 3 * GENERATIONS + 1):
        stepper.t, domain = step, SQUARE
        g = {"data": u, "closure": lambda x, y: u(x, y) + 1}.get(route, stepper.g)  # noqa: B023
        if route == "domain":
            domain = hf.Implicit(lambda x, y: u(0.5, 0.5) - step, *SQUARE.bounds)  # noqa: B023
        u = stepper.state["u"] = solved(domain, hf.Dirichlet(g))
        stepper.state = dict(stepper.state)
        alive.append(weakref.ref(u.values))
    assert np.allclose(u(EDGE), 0 if route == "data" else step, atol=1e-4)
    gc.collect()
    assert sum(each() is not None for each in alive) <= GENERATIONS + 1


def test_a_compiled_function_is_used_as_it_is():
    g = numba.njit(lambda x, y: x * y)
    u = solved(SQUARE, hf.Dirichlet(g))
    assert u._condition.g.data is g and np.allclose(u(EDGE), EDGE.prod(axis=1), 0, 1e-12)


@pytest.mark.parametrize("change", ["rewritten", "removed"])
def test_boundary_data_from_a_file_that_changes_are_given_up_with_a_warning(change, tmp_path):
    (file := tmp_path / "t").write_text("1")
    u = solved(SQUARE, hf.Dirichlet(lambda x, y: float(file.read_text()) + np.sin(5 * x * y)))
    loaded = stored(u, tmp_path)
    file.write_text("2") if change == "rewritten" else file.unlink()
    assert u(0.5, 0.5) == loaded(0.5, 0.5)
    with pytest.warns(hf.AccuracyWarning, match="boundary data no longer"):
        assert np.array_equal(u(EDGE), loaded(EDGE))
    with pytest.warns(hf.AccuracyWarning, match="boundary data no longer"):
        assert u.flux() == loaded.flux()


def test_a_domain_from_a_file_that_changes_is_refused_until_that_is_restored(tmp_path):
    (file := tmp_path / "radius").write_text("0.3")
    hole = hf.Implicit(lambda x, y: np.hypot(x, y) - float(file.read_text()), *CORNERS)
    u = solved(DISC - hole, hf.Dirichlet(1))
    file.write_text("0.4")
    uses = u.flux, u.integral, u.to_grid, u.plot, lambda: u(0.35, 0), lambda: u.gradient((0.35, 0))
    for use in (*uses, lambda: u.save(tmp_path / "u.zarr"), lambda: pickle.dumps(u)):
        with pytest.raises(hf.InputError, match="domain of this solution has changed"):
            use()
    file.write_text("0.3")
    assert u(0.35, 0) == pytest.approx(1)


def test_code_whose_copy_would_act_otherwise_is_shared_and_checked():
    class Data:
        pass

    data = Data()
    data.t = [1]
    u = solved(SQUARE, hf.Dirichlet(lambda x, y: eval("d.t[0]", {"d": data})))
    assert np.allclose(u(EDGE), 1, 0, 1e-12)
    data.t[0] = 2
    with pytest.warns(hf.AccuracyWarning, match="boundary data no longer"):
        assert np.allclose(u(EDGE), 1)


def test_a_zarr_array_is_copied_or_if_streamed_must_not_change():
    array = zarr.array(np.ones((65, 2)))
    copied, streamed = hf.Sampled(array, (0, 0), (1, 1)), Streamed(array, (0, 0), (1, 1), False)
    whole = Streamed(array, (0, 0), (1, 1), False)
    assert (whole.values == 1).all()
    u, v = solved(SQUARE, hf.Dirichlet(copied)), solved(SQUARE, hf.Dirichlet(streamed))
    array[...] = 2
    assert np.allclose(u(EDGE), 1, 0, 1e-12) and (whole.values == 1).all()
    with pytest.warns(hf.AccuracyWarning, match="boundary data no longer"):
        assert np.allclose(v(EDGE), 1)
    for use in (lambda: streamed.values, lambda: whole(0.5, 0.5)):
        with pytest.raises(hf.InputError, match="zarr array has changed"):
            use()
