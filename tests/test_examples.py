"""Each program of examples/ runs on a small grid, draws its picture, and finds what it claims."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import trimesh

import hessframe as hf

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(tmp_path):
    def run(name, *arguments):
        program = SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))
        picture = tmp_path / "picture.png"
        solution = program.main([*map(str, arguments), "--output", str(picture)])
        colours = plt.imread(picture)[..., :3]
        assert (np.ptp(colours, axis=2) > 0.05).mean() > 0.1  # more than axes and text
        return program, solution

    plt.switch_backend("Agg")
    yield run
    plt.close("all")


def test_the_gear_loses_through_its_surface_the_heat_made_in_its_volume(run):
    with pytest.warns(hf.AccuracyWarning, match="the error at n=32"):
        program, u = run("heated_part", "--n", 32)
    gear = trimesh.Trimesh(u.domain.vertices, u.domain.faces)
    points, _ = trimesh.sample.sample_surface(gear, 20_000, seed=0)
    alpha = program.COOLING / gear.extents.max()
    assert alpha * u(points).mean() * gear.area == pytest.approx(abs(gear.volume), rel=0.03)


def test_a_ball_from_a_file_has_the_exact_temperature(run, tmp_path):
    radius, centre = 3, np.array([10, -4, 7])
    trimesh.creation.icosphere(4, radius).apply_translation(centre).export(tmp_path / "ball.ply")
    program, u = run("heated_part", tmp_path / "ball.ply", "--n", 12)
    surface = radius / 3 / (program.COOLING / (2 * radius))
    exact = surface + (radius**2 - ((u.points - centre) ** 2).sum(axis=1)) / 6
    assert np.abs(u.values - exact).max() < 0.01 * exact.max()


def test_the_morph_gives_grey_matter_the_second_moments_of_white(run):
    program, plan = run("morph_volumes", "--n", 72)
    images = program.brains()
    grey, white = (image.get_fdata()[::2, ::2, ::2].ravel() for image in images)
    indices = np.mgrid[tuple(slice(0, count, 2) for count in images[0].shape)].reshape(3, -1).T
    centres = indices + images[0].affine[:3, 3]
    wanted = np.cov(centres.T, aweights=white)
    before = np.linalg.norm(np.cov(centres.T, aweights=grey) - wanted)
    after = np.linalg.norm(np.cov(plan.map(centres).T, aweights=grey) - wanted)
    assert after < before / 30


def test_the_moved_mesh_is_not_folded_and_shares_the_monitor_evenly(run):
    program, plan = run("moving_mesh", "--n", 24)
    axis = np.linspace(-1, 1, 25)
    vertices = plan.map(np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1))
    corners = vertices[:-1, :-1, :-1]
    ends = np.array([vertices[1:, :-1, :-1], vertices[:-1, 1:, :-1], vertices[:-1, :-1, 1:]])
    assert np.linalg.det(np.moveaxis(ends - corners, 0, -1)).min() > 0

    # Where the monitor is large, the share of the mesh is its share of the monitor.
    points = np.random.default_rng(0).uniform(-1, 1, (100_000, 3))
    before, after = program.monitor(*points.T), program.monitor(*plan.map(points).T)
    assert (after > 2).mean() == pytest.approx(before[before > 2].sum() / before.sum(), rel=0.1)


def test_rays_through_the_lens_draw_the_picture(run):
    program, (picture, surface) = run("caustic_lens", "--n", 150)
    light = program.trace(surface, picture.upper, 1200, (32, 30))
    wanted = picture.values.reshape(32, 16, 30, 20).sum(axis=(1, 3))
    assert np.abs(light / light.sum() - wanted / wanted.sum()).sum() < 0.04
    assert np.abs(1 / wanted.size - wanted / wanted.sum()).sum() > 0.4


def test_the_displaced_lognormal_density_is_uniform(run):
    _, (density, plan) = run("periodic_displacement", "--n", 128)
    x = (np.argwhere(np.ones((768, 768))) + 0.5) / 768
    masses = np.histogram2d(*(plan.map(x) % 1).T, 16, [(0, 1)] * 2, weights=density(*x.T))[0]
    assert np.abs(masses / masses.mean() - 1).max() < 0.05
