"""Whatever is finer than the grid keeps its total, or is warned of."""

import re

import numpy as np
import pytest
import trimesh

import hessframe as hf
from hessframe.gallery import SMOOTH, rotation
from hessframe.grid.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore:the error at", "ignore:coarser grids")

CUBE = hf.Box((0, 0, 0), (1, 1, 1))
COLD = (lambda x, y, z: z < 1e-9, hf.Dirichlet(0))
STEPS = (np.arange(20) + 0.5) / 20
PLANE = np.array([(x, y, 0.25) for x in STEPS for y in STEPS])


def power(equation, *parts, n):
    """That which flows down to the cold face."""
    return 4 * hf.solve(equation, CUBE, hf.Mixed([*parts, COLD], hf.Neumann(0)), n=n)(PLANE).mean()


def heater(height):
    return lambda x, y, z: (
        1250.0 * ((abs(x - 0.43) < 0.1) & (abs(y - 0.5) < 0.1) & (abs(z - height) < 0.01))
    )


@pytest.mark.parametrize("n", [16, 21, 24, 32])
def test_thin_heaters_and_small_patches_deliver_their_power(n):
    def patch(x, y, z):
        return (z > 1 - 1e-9) & (abs(x - 0.31) < 0.05) & (abs(y - 0.5) < 0.05)

    def spot(x, y, z):
        return 100.0 * patch(x, y, z)

    found = [
        power(hf.Poisson(heater(0.81)), n=n),
        power(hf.Poisson(heater(0.985)), n=n),
        power(hf.Linear(2 * np.eye(3), heater(0.72)), n=n) * 2,
        power(hf.Poisson(0), (patch, hf.Neumann(100)), n=n),
        power(hf.Poisson(0), (lambda x, y, z: z > 0.5, hf.Neumann(spot)), n=n),
    ]
    assert found == pytest.approx(np.ones(5), abs=0.03)


@pytest.mark.parametrize("n", [16, 25])
def test_single_voxels_keep_their_total(n):
    voxels = np.zeros((70, 70, 70))
    voxels[(10, 33, 50), (20, 41, 35), (40, 47, 55)] = 70**3 / 3
    source = hf.Sampled(voxels, (0, 0, 0), (1, 1, 1), cell_centered=True)
    assert power(hf.Poisson(source), n=n) == pytest.approx(1, abs=0.005)


def needed(*problem, n, what):
    with pytest.warns(hf.AccuracyWarning) as caught:
        u = hf.solve(*problem, n=n)
    (found,) = [
        m
        for w in caught
        if (m := re.search(rf"{what}.* near \(.*needs about n=(\d+)", str(w.message)))
    ]
    return u, int(found[1])


@pytest.mark.parametrize("n", [12, 16, 20])
def test_a_small_dirichlet_patch_still_holds_u(n):
    patch = hf.Mixed([(hf.Ball((0.7, 0.1, 0.5**0.5), 0.03), hf.Dirichlet(0))], hf.Neumann(0))
    u, _ = needed(hf.Poisson(1), hf.Ball(), patch, n=n, what=r"parts\[0\]")
    assert u.c is None and u.values.max() == pytest.approx(np.pi / 0.09, rel=0.5)


def test_a_part_that_holds_nowhere_is_named():
    mixed = hf.Mixed([(lambda x, y, z: z > 2, hf.Neumann(1))], hf.Dirichlet(0))
    with pytest.warns(hf.AccuracyWarning, match=r"parts\[0\].*holds nowhere"):
        hf.solve(hf.Poisson(1), CUBE, mixed, n=12)


@pytest.mark.parametrize(
    "domain, boundary, what",
    [
        (hf.Ball() - hf.Ball((0.03, 0.04, 0.05), 0.06), hf.Dirichlet(0), "a hole"),
        (hf.Ball() - hf.Cylinder((0.03, 0.05, 0), 0.06, 3, (1, 2, 3)), hf.Dirichlet(0), "a hole"),
        (CUBE | hf.Box((0.42, 0, 1), (0.47, 1, 1.5)), hf.Robin(1, 0), "a wall 0.05 thick"),
        (
            hf.Implicit(
                lambda x, y, z: 0.0006 - (x - 0.54) ** 2 - (y - 0.46) ** 2 - (z - 0.54) ** 2,
                *CUBE.bounds,
            ),
            hf.Dirichlet(0),
            "a hole",
        ),
    ],
)
def test_small_parts_are_warned_of_with_an_n_that_does(domain, boundary, what):
    _, n = needed(hf.Poisson(1), domain, boundary, n=12, what=what)
    assert n < 70 and hf.solve(hf.Poisson(1), domain, boundary, n=n).converged


def test_a_thin_wall_gets_no_coarse_start(monkeypatch):
    grids, build = [], Grid.__init__
    monkeypatch.setattr(
        Grid, "__init__", lambda *given: (grids.append(given[3].n), build(*given))[1]
    )
    shell = hf.Ball() - hf.Ball(radius=0.86)
    u = hf.solve(hf.Poisson(1), shell, hf.Robin(1e-3, 0), n=32)
    assert grids == [32]
    assert u.values.mean() == pytest.approx((1 - 0.86**3) / 3 / (1 + 0.86**2) / 1e-3, rel=0.01)


@pytest.mark.parametrize("alpha", [0.05, 2, 20])
@pytest.mark.parametrize("turn", [np.eye(3), rotation()], ids=["upright", "turned"])
def test_a_machined_part_loses_the_heat_that_it_makes(alpha, turn):
    outline = np.array(
        [
            (0, 0),
            (2, 0),
            (2, 0.37),
            (1.3, 0.37),
            (1.3, 0.6),
            (0.5, 0.6),
            (0.5, 1.1),
            (0.27, 1.1),
            (0.27, 0.45),
            (0, 0.45),
        ]
    )
    vertices = np.array([(*corner, z) for z in (0, 0.83) for corner in outline]) @ turn
    walls = [[i, (i + 1) % 10, (i + 1) % 10 + 10, i + 10] for i in range(10)]
    part = hf.Mesh(vertices, [list(range(10)), list(range(10, 20)), *walls])
    solid = trimesh.Trimesh(part.vertices, part.faces)
    x, y = outline.T
    volume = 0.83 * abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2

    u = hf.solve(hf.Poisson(1), part, hf.Robin(alpha, 0), n=24)
    samples = trimesh.sample.sample_surface(solid, 20_000, seed=0)[0]
    assert alpha * u(samples).mean() * solid.area == pytest.approx(volume, rel=0.02)
    assert -u.flux() == pytest.approx(volume, rel=0.02)
    assert u.integral(1) == pytest.approx(volume, rel=1e-3)


def test_integrals_and_fluxes_are_of_second_order():
    centre, nodes = np.array([0.06, -0.04, 0.03]), np.polynomial.legendre.leggauss(24)
    z, angle = np.meshgrid((nodes[0] + 1) / 2, np.arange(48) * np.pi / 24)
    upper = np.column_stack(
        [(np.sqrt(1 - z * z) * f(angle)).ravel() for f in (np.cos, np.sin)] + [z.ravel()]
    )
    areas = np.tile(nodes[1] / 2 * np.pi / 24, 48)
    cap = (SMOOTH.gradient(*(centre + upper / 2).T) * upper).sum(axis=1) @ areas / 4
    volume = sum(
        w / 4 * r * r * SMOOTH(*(centre + r * side * upper).T) @ areas
        for side in (1, -1)
        for r, w in zip((nodes[0] + 1) / 4, nodes[1], strict=True)
    )
    problem = hf.MongeAmpere(SMOOTH.determinant), hf.Ball(centre, 0.5), hf.Dirichlet(SMOOTH)
    found = [hf.solve(*problem, n=n) for n in (10, 20, 40, 60)]
    for u in found:
        assert abs(u.integral() - volume) < 0.05 / u.n**2
        assert abs(u.flux(lambda x, y, z: z > 0.03) / cap - 1) < 1.3 / u.n**2
    assert found[0].integral(lambda x, y, z: heater(0.1)(x + 0.4, y + 0.5, z)) == pytest.approx(
        1, rel=0.03
    )


def test_the_flux_through_a_patch_is_its_data():
    patch = hf.Box((0.4, 0.4, 0.9), (0.55, 0.5, 2))
    mixed = hf.Mixed([(patch, hf.Neumann(2)), COLD], hf.Neumann(0))
    u = hf.solve(hf.Poisson(0), CUBE, mixed, n=12)
    assert u.flux(patch) == pytest.approx(0.03, rel=0.01)
    assert u.flux(COLD[0]) == pytest.approx(-0.03, rel=0.03)
