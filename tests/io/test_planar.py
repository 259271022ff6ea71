"""Planar and periodic solutions and samples, in files and in pictures."""

import pickle
from functools import partial

import matplotlib.pyplot as plt
import nibabel
import numpy as np
import pytest
import pyvista
import xarray
from PIL import Image

import hessframe as hf

CHANNEL = hf.Box((0, 0), (1, 0.77), "y") - hf.Ball((0.5, 0), 0.2)


def bump(x, y, *z):
    return 1.2 + np.sin(2 * np.pi * x) * np.cos(2 * np.pi * y / 0.77)


def in_space(x, y, z):
    return bump(x, y)


def plan(box, **options):
    return hf.transport(box, box, bump, n=24, **options)


RESULTS = {
    "plane": lambda **o: hf.solve(
        hf.Obstacle(hf.Poisson(9), upper=1), hf.Ball((0, 0)), hf.Dirichlet(0), n=20, **o
    ),
    "channel": lambda **o: hf.solve(
        hf.Poisson(bump), CHANNEL, hf.Dirichlet(0), n=30, background=1, **o
    ),
    "3-torus": lambda **o: hf.solve(
        hf.MongeAmpere(in_space), hf.Box((0, 0, 0), (1, 0.77, 0.5), "xyz"), n=14, **o
    ),
    **{
        f"{method} plan, {axes!r}": partial(plan, hf.Box((0, 0), (1, 0.77), axes), method=method)
        for method in ("adaptive", "conservative")
        for axes in ("", "xy")
    },
}
ALLOWED = {"channel": pytest.mark.filterwarnings("ignore:the error at")}  # its grid is coarse


@pytest.mark.parametrize(
    "make",
    [pytest.param(make, id=name, marks=ALLOWED.get(name, ())) for name, make in RESULTS.items()],
)
def test_a_result_saves_pickles_plots_and_resumes(make, tmp_path):
    u = make()
    x = np.random.default_rng(0).uniform(-1, 1.5, (400, u.points.shape[1]))
    u.save(tmp_path / "u.zarr")
    for back in (hf.load(tmp_path / "u.zarr"), pickle.loads(pickle.dumps(u))):
        assert repr(back.domain) == repr(u.domain) and back.error == u.error
        assert np.array_equal(back.gradient(x), u.gradient(x), equal_nan=True)
        if isinstance(u, hf.TransportSolution):
            assert np.array_equal(back.inverse(x), u.inverse(x), equal_nan=True)
            assert np.array_equal(back.density(0.5).values, u.density(0.5).values)

    values, axes = u.to_grid()
    assert np.array_equal(xarray.open_zarr(tmp_path / "u.zarr")["u"], values, equal_nan=True)
    u.save(tmp_path / "u.vti")
    image = pyvista.read(tmp_path / "u.vti")
    seen = u(image.points[:, : len(axes)])
    assert np.nanmax(np.abs(seen - image["u"])) < 1e-9

    assert np.size(u.plot()) == (1 if len(axes) == 2 and type(u) is hf.Solution else 3)
    plt.close("all")

    with pytest.raises(hf.ConvergenceError):
        make(checkpoint=tmp_path / "run", max_iterations=1)
    assert np.abs(make(checkpoint=tmp_path / "run").values - u.values).max() < 1e-4
    assert np.abs(make(initial=u).values - u.values).max() < 1e-4


def test_a_checkpoint_knows_its_background(tmp_path):
    problem = hf.Poisson(bump), CHANNEL, hf.Dirichlet(0)
    hf.solve(*problem, n=30, checkpoint=tmp_path / "run")
    with pytest.raises(hf.InputError, match="background differs"):
        hf.solve(*problem, n=30, background=1, checkpoint=tmp_path / "run")


ROWS = np.array([[255, 0, 51], [0, 102, 0]], np.uint8)  # the top left pixel is white
OPAQUE = np.full_like(ROWS, 255)


@pytest.mark.parametrize(
    "picture",
    [
        Image.fromarray(ROWS),
        Image.fromarray(ROWS.astype(np.uint16) * 257),
        Image.fromarray(np.dstack([ROWS] * 3)),
        Image.fromarray(np.dstack([ROWS] * 3)).quantize(),
        Image.fromarray(np.dstack([OPAQUE] * 3 + [ROWS])),
        Image.fromarray(np.dstack([OPAQUE, ROWS])),
    ],
    ids=lambda picture: picture.mode,
)
def test_a_png_reads_the_right_way_up(picture, tmp_path):
    picture.save(tmp_path / "a.png")
    samples = hf.Sampled.read(tmp_path / "a.png")
    assert samples.shape == (3, 2)
    assert samples([0, 2, 1, 0], [1, 1, 0, 0]) == pytest.approx([1, 0.2, 0.4, 0])
    samples.save(tmp_path / "b.png")
    assert np.array_equal(Image.open(tmp_path / "b.png"), ROWS.astype(np.uint16) * 257)


@pytest.mark.parametrize("ending", [".zarr", ".tif", ".nii.gz"])
def test_planar_samples_keep_their_place(ending, tmp_path):
    affine = [[0, -0.5, 3], [0.25, 0, 1], [0, 0, 1]]
    samples = hf.Sampled(np.random.default_rng(0).random((5, 4)), affine=affine)
    samples.save(tmp_path / f"a{ending}")
    back = hf.Sampled.read(tmp_path / f"a{ending}")
    assert np.array_equal(back.values, samples.values) and np.array_equal(back.affine, affine)
    assert back(2.5, 1.5) == pytest.approx(samples.values[2, 1])


def test_a_planar_displacement_saves_as_nifti(tmp_path):
    image = np.pad(np.ones((6, 5)), 3)
    hf.transport(image, np.roll(image, 2, 0)).save(tmp_path / "d.nii")
    saved = nibabel.load(
        tmp_path / "d.nii"
    )  # plain vectors are along ITK's axes, which are opposite
    assert saved.header.get_intent()[0] == "vector"
    assert saved.get_fdata()[5, 5, 0, 0] == pytest.approx((-2, 0), abs=0.01)
