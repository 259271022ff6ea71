"""What `transport` takes, which scheme it picks, and what a plan of either scheme gives."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hessframe as hf
from hessframe.cli import main
from hessframe.driver import budget
from hessframe.gallery.separable import CUBE, Separable
from hessframe.optimal_transport import newton

SCHEMES = ["adaptive", "conservative"]
POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (200, 3))
FROZEN = Path(__file__).parents[1] / "data"


def affine(steps, offset=(-90, 12, 30)):
    return np.vstack([np.column_stack([steps, offset]), (0, 0, 0, 1)])


def world(matrix, indices):
    return indices @ matrix[:3, :3].T + matrix[:3, 3]


TURN = Rotation.from_rotvec((0.3, -0.5, 0.4)).as_matrix()


@pytest.fixture(scope="module", params=SCHEMES)
def plan(request):
    return Separable().solve(16, method=request.param)


@pytest.mark.parametrize(
    "arguments, method",
    [
        ((CUBE, hf.Ball(), lambda x, y, z: 1 + x), "adaptive"),
        ((CUBE, hf.Torus(minor=0.6)), "conservative"),
        ((CUBE, CUBE, lambda x, y, z: x > 0.5), "conservative"),
        ((CUBE, CUBE, 1, lambda x, y, z: 1 + (x > 0.5)), "conservative"),
    ],
)
def test_the_scheme_is_chosen_to_suit(arguments, method):
    assert hf.transport(*arguments, n=16).method == method


def test_where_newton_fails_the_conservative_scheme_steps_in(monkeypatch):
    def fail(*_, **__):
        raise hf.ConvergenceError("no convergence")

    monkeypatch.setattr(newton.Solver, "_solved", fail)
    assert Separable().solve(12).method == "conservative"
    with pytest.warns(hf.AccuracyWarning, match="'adaptive' failed"):
        assert Separable().solve(12, method="adaptive").method == "conservative"


def test_the_members_agree_with_each_other(plan):
    images, step = plan.map(POINTS), 0.02 * np.eye(3)
    assert np.abs(plan.inverse(images) - POINTS).max() < 1e-8
    assert np.abs(plan.gradient(POINTS) - images).max() < 5e-3
    slopes = np.stack([plan(POINTS + s) - plan(POINTS - s) for s in step], axis=-1) / 0.04
    assert np.abs(slopes - images).max() < 5e-3
    jacobians = np.stack([plan.map(POINTS + s) - plan.map(POINTS - s) for s in step], -1) / 0.04
    assert np.abs(plan.jacobian(POINTS) - jacobians).mean() < 0.02
    assert np.allclose(plan(plan.points), plan.values) and plan.nodes > 3000
    assert plan.to_grid().values.shape == (17, 17, 17) and plan((0.5, 0.5, 0.5)) == pytest.approx(0)
    assert np.isnan(plan.map((2, 0, 0))).all() and np.isnan(plan.hessian((2, 0, 0))).all()
    assert plan.map(np.empty((0, 3))).shape == (0, 3) and plan.c == pytest.approx(1, abs=0.05)
    assert plan.method in repr(plan) and len(plan.history) == plan.iterations


def test_the_moved_density_keeps_its_mass_and_ends_as_the_target(plan):
    for t in (0, 0.3, 1):
        density = plan.density(t)
        assert density.values.sum() * density.spacing.prod() == pytest.approx(1, abs=1e-13)
        assert density.values.min() >= 0
    for t, exact in (0, Separable().source_density), (1, Separable().target_density):
        ratio = plan.density(t)(*POINTS.T) / exact(*POINTS.T)
        assert ratio.std() < 0.05 * ratio.mean()


def test_data_is_pulled_back_by_the_map(plan):
    pulled = plan.pull_back(lambda x, y, z: x + 2 * z)
    assert np.abs(pulled(*POINTS.T) - Separable().map(POINTS) @ (1, 0, 2)).mean() < 0.015
    half = plan.pull_back(hf.Sampled(np.ones((2, 2, 2)), (0, 0, 0), (0.5, 1, 1)))
    assert np.isnan(half.values[-1]).all() and (half.values[0] == 1).all()


@pytest.mark.parametrize(
    "method, haze", [("conservative", 0), ("conservative", 0.1), ("adaptive", 2)]
)
@pytest.mark.parametrize("side", [0, 1])
def test_the_gradient_of_the_cost_is_its_difference_quotient(method, haze, side, blobs, on_cube):
    volumes = blobs((24, 24, 24), haze=haze)
    change = volumes[side] * np.sin(np.indices((24,) * 3).T @ (0.1, 0.2, 0.15)).T

    def solve(share):
        first, last = (volume + share * change * (k == side) for k, volume in enumerate(volumes))
        far = hf.Sampled(last, (0.2, 0, 0), (1.4, 1.2, 1.2), cell_centered=True)
        return hf.transport(on_cube(first), far, method=method)

    predicted = (solve(0).cost_gradient[side].values * change).sum() / volumes[side].sum()
    # Newton's gradient is that of the true cost, and its own cost has the error of the grid.
    share = 0.01 if method == "conservative" else 0.02
    assert predicted == pytest.approx((solve(0.01).cost - solve(-0.01).cost) / 0.02, rel=share)


def test_mass_added_where_there_is_none_costs_its_way_back(on_cube):
    x = (np.moveaxis(np.indices((32,) * 3), 0, -1) + 0.5) / 32
    ball = on_cube(np.linalg.norm(x - 0.3, axis=-1) < 0.2)
    far = np.sqrt(3) * 0.6 - 0.2
    assert hf.transport(ball, ball).cost_gradient[0](0.9, 0.9, 0.9) == pytest.approx(
        far**2, rel=0.05
    )


def test_a_plan_is_saved_loaded_and_pickled(plan, tmp_path):
    plan.save(tmp_path / "plan.zarr")
    plan.save(tmp_path / "plan.vti")
    for copy in hf.load(tmp_path / "plan.zarr"), pickle.loads(pickle.dumps(plan)):
        assert (copy.cost, copy.mismatch, copy.method) == (plan.cost, plan.mismatch, plan.method)
        assert np.array_equal(copy.values, plan.values)
        assert np.array_equal(copy.map(POINTS), plan.map(POINTS))
        assert np.array_equal(copy.inverse(POINTS), plan.inverse(POINTS))
        assert np.array_equal(copy.density(0.5).values, plan.density(0.5).values)
        assert np.array_equal(copy.cost_gradient[1].values, plan.cost_gradient[1].values)


def test_a_plan_of_format_1_says_what_it_lacks():
    old = hf.load(FROZEN / "solutions-1" / "transport.zarr")
    assert np.nanmax(old.pull_back(3).values) == 3
    with pytest.raises(hf.InputError, match="density needs the densities"):
        old.density(0.5)


def test_a_plan_of_format_3_opens_with_its_numbers():
    """A bump, moved by (1, 0, 0) and doubled in size."""
    old = hf.load(FROZEN / "solutions-3" / "conservative.zarr")
    assert np.allclose(old.map((0.6, 0.5, 0.4)), (1.7, 0.5, 0.3), atol=1e-6)
    assert np.allclose(old.inverse((1.7, 0.5, 0.3)), (0.6, 0.5, 0.4), atol=1e-6)
    assert old.density(1).values.sum() * (2 / 6) ** 3 == pytest.approx(1)


def test_a_plan_draws_its_source_target_and_displacement(plan):
    plt.switch_backend("Agg")
    titles = [ax.get_title().split(",")[0] for ax in plan.plot()]
    assert titles == ["source", "target", "displacement"]
    assert plan.plot(z=0.5).get_title() == "z = 0.5"
    assert plan.plot("plan", x=0.25)[0].get_title() == "source, x = 0.25"
    plt.close("all")


@pytest.mark.parametrize("method", SCHEMES)
def test_the_floor_raises_the_target(method):
    def ramp(least):
        return lambda x, y, z: np.maximum(2 * x, least)

    floored = hf.transport(CUBE, CUBE, 1, ramp(0), n=16, floor=0.5, method=method)
    assert floored.cost == pytest.approx(
        hf.transport(CUBE, CUBE, 1, ramp(0.5), n=16, method=method).cost, rel=0.01
    )


def test_the_iteration_stops_resumes_and_starts_as_asked(blobs, tmp_path):
    volumes, path = blobs(), tmp_path / "run.zarr"
    whole = hf.transport(*volumes, tol=1e-10, anchor=(3, 4, 5))
    assert whole.residual <= 1e-10 and whole((3, 4, 5)) == pytest.approx(0, abs=1e-9)
    with pytest.raises(hf.ConvergenceError, match="max_iterations=3") as caught:
        hf.transport(*volumes, tol=1e-10, max_iterations=3, checkpoint=path)
    assert not caught.value.solution.converged
    resumed = hf.transport(*volumes, tol=1e-10, checkpoint=path)
    assert resumed.history[:3] == whole.history[:3]
    assert resumed.cost == pytest.approx(whole.cost, rel=1e-6)
    with pytest.raises(hf.InputError, match="its target differs"):
        hf.transport(volumes[0], volumes[1] ** 2, checkpoint=path)
    for initial in (whole, 0):
        for pair in (volumes, volumes[::-1]):
            assert hf.transport(*pair, initial=initial).cost == pytest.approx(whole.cost, rel=1e-3)


@pytest.mark.parametrize(
    "steps",
    [np.diag([-2, 2, 2]), 2 * np.eye(3)[[2, 0, 1]] * (1, -1, -1), 2 * TURN, -2 * TURN],
    ids=["flipped", "permuted", "oblique", "oblique and mirrored"],
)
def test_a_rigid_motion_of_both_volumes_moves_the_map_with_them(steps, blobs):
    volumes, matrix = blobs(), affine(steps)
    plain = hf.transport(*volumes)
    moved = hf.transport(*(nibabel.Nifti1Image(volume, matrix) for volume in volumes))
    cells = np.argwhere(volumes[0] > 0.1)
    assert moved.cost == pytest.approx(4 * plain.cost, rel=1e-3)
    assert np.abs(moved.map(world(matrix, cells)) - world(matrix, plain.map(cells))).mean() < 0.01
    assert np.allclose(moved.density(0).values * 8, volumes[0] / volumes[0].sum(), atol=1e-9)
    assert np.allclose(moved.cost_gradient[1].affine, matrix)


@pytest.mark.parametrize(
    "steps, shape",
    [
        (np.diag([1.5, 1, 2.5]), (24, 36, 15)),
        (TURN * (1.3, 1.5, 1.4), (28, 26, 27)),
        (TURN @ [[1.4, 0.3, 0], [0, 1.4, 0.2], [0, 0, 1.4]], (30, 28, 27)),
    ],
    ids=["anisotropic", "oblique", "sheared"],
)
@pytest.mark.parametrize("scale", [1, 1000])
def test_the_two_grids_may_differ(steps, shape, scale):
    def sampled(steps, shape, centre, size):
        matrix = affine(steps * size, centre - steps @ shape * size / 2)
        x = (world(matrix, np.moveaxis(np.indices(shape), 0, -1)) - centre) / size
        return hf.Sampled(np.maximum(1 - ((x / (14, 11, 12)) ** 2).sum(-1), 0) ** 2, affine=matrix)

    end = np.array([500, -20, 7])
    first, last = (
        sampled(np.eye(3), (32, 30, 31), np.zeros(3), 1),
        sampled(steps, shape, end, scale),
    )
    x = np.random.default_rng(0).uniform(-6, 6, (300, 3))
    assert np.abs(hf.transport(first, last).map(x) - end - scale * x).mean() < 0.06 * scale
    assert np.abs(hf.transport(last, first).map(end + scale * x) - x).mean() < 0.06


def test_samples_at_nodes_are_not_blurred(blobs):
    volumes = blobs()
    nodes = (hf.Sampled(volume, (0, 0, 0), np.subtract(volume.shape, 1)) for volume in volumes)
    plan = hf.transport(*nodes)
    assert plan.cost == pytest.approx(hf.transport(*volumes).cost, rel=1e-3)
    assert plan.pull_back(1).shape == volumes[0].shape


def test_clouds_of_points_are_transported():
    cloud = np.random.default_rng(0).normal(size=(50_000, 3))
    first, last = (hf.Sampled.from_points(x, n=24) for x in (cloud, cloud * (2, 1, 0.7) + 3))
    assert hf.transport(first, last).cost == pytest.approx(27 + 1 + 0.09, rel=0.005)


@pytest.mark.parametrize(
    "fault, message",
    [
        (lambda v: v - 0.1, "target must not be negative.*clip"),
        (lambda v: np.where(v > 0.5, np.nan, v), "target must be finite"),
        (lambda v: np.where(v > 0.5, np.inf, v), "target must be finite"),
        (lambda v: 0 * v, "target has no mass"),
        (lambda v: np.stack([v, v], -1), r"target: .*array\[\.\.\., 0\]"),
        (lambda v: v.reshape(-1, 3), "target: .*from_points"),
        (lambda v: "absent.nii", "target: absent.nii: it does not exist"),
    ],
)
def test_bad_volumes_are_refused_by_name(fault, message, blobs):
    first, last = blobs()
    with pytest.raises(hf.InputError, match=message):
        hf.transport(first, fault(last))


def test_missing_and_needless_arguments_are_named(blobs, monkeypatch):
    with pytest.raises(hf.InputError, match="n is needed"):
        hf.transport(CUBE, CUBE)
    with pytest.raises(hf.InputError, match="source_density cannot be given too"):
        hf.transport(*blobs(), lambda x, y, z: x)
    monkeypatch.setattr(budget, "available_memory", lambda threads=0: 10**8)
    for n in (2000, 1e200):
        with pytest.raises(hf.InputError, match=r"of memory.*fit is n=107$"):
            hf.transport(CUBE, CUBE, n=n)


def test_the_command_writes_what_nibabel_places_correctly(blobs, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    volumes, matrix = blobs(), affine(TURN * (-2, 2, 2))
    for name, volume in zip("ab", volumes, strict=True):
        nibabel.Nifti1Image(volume, matrix, dtype=np.int16).to_filename(f"{name}.nii.gz")
    outputs = "--output", "plan.zarr", "--output", "map.nii.gz", "--inverse", "back.nii"
    assert main(["transport", "a.nii.gz", "b.nii.gz", *outputs]) == 0
    printed, plan = capsys.readouterr(), hf.load("plan.zarr")
    assert f"{plan.cost:.6g}" in printed.out and "steps" in printed.err

    for name, move in ("map.nii.gz", plan.map), ("back.nii", plan.inverse):
        image, cell = nibabel.load(name), (9, 12, 8)
        x = world(image.affine, np.array(cell))
        assert np.allclose(image.affine, matrix, atol=1e-4)
        assert np.allclose(x + image.get_fdata()[cell][0], move(x), atol=1e-3)
    for output, message in ("plan.txt", "must end in"), ("a.nii.gz", "one of the two volumes"):
        assert main(["transport", "a.nii.gz", "b.nii.gz", "--output", output]) == 1
        assert message in capsys.readouterr().err
