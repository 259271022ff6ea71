"""The manual's table of what runs with what is true: each pairing finds one rotated quadratic."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import rotated, rotation

PAGE = Path(__file__).resolve().parents[1] / "docs" / "equations.md"
SECTION = PAGE.read_text(encoding="utf-8").partition("## What runs with what")[2].partition("#")[0]
HEADER, _, *ROWS = (
    [cell.strip().replace("`", "") for cell in line.split("|")[1:-1]]
    for line in SECTION.splitlines()
    if line.startswith("|")
)
TABLE = {name: dict(zip(HEADER[1:], cells, strict=True)) for name, *cells in ROWS}
NOTES = dict(
    zip("¹²³", re.findall(r"^\d\. The (?:equation )?(.*)\.$", SECTION, re.M), strict=False)
)

SPECTRUM, SLOPE = np.array([0.8, 1.0, 1.3]), np.array([0.3, -0.2, 0.1])
HESSIAN, DETERMINANT = rotated(*SPECTRUM), SPECTRUM.prod()
FRAME = rotation((0.9, -0.2, 0.5))
ALONG_FRAME = np.diag(FRAME @ HESSIAN @ FRAME.T)
MATRIX = FRAME * (1, 2, 4) @ FRAME.T
SHIFT = 0.125


def exact(*x):
    points = np.column_stack(x)
    return ((points @ HESSIAN / 2 + SLOPE) * points).sum(axis=1)


def gradient(*x):
    return np.column_stack(x) @ HESSIAN + SLOPE


def flux(*x):
    """Through the unit sphere."""
    return (gradient(*x) * np.column_stack(x)).sum(axis=1)


def linear(matrix, c):
    return hf.Linear(matrix, lambda *x: -np.vdot(matrix, HESSIAN) - gradient(*x) @ SLOPE - c, SLOPE)


def directional(c):
    def operator(d):
        return -d.sum(axis=0) - np.arctan(d[0])

    return hf.DirectionalFunction(
        lambda x, y, z, u, d: operator(d) - operator(ALONG_FRAME) + c, FRAME
    )


def obstacle(c):
    """It holds u down beyond x = ½."""
    pushed = hf.Poisson(lambda x, y, z: 5 * np.maximum(x - 0.5, 0) - SPECTRUM.sum() - c)
    return hf.Obstacle(pushed, upper=lambda x, y, z: exact(x, y, z) + np.minimum(x - 0.5, 0) ** 2)


# Each is solved by `exact` once c is added to its f.
EQUATIONS = {
    "Poisson": lambda c: hf.Poisson(-SPECTRUM.sum() - c),
    "MongeAmpere": lambda c: hf.MongeAmpere(DETERMINANT - c),
    "MongeAmpere with u": lambda c: hf.MongeAmpere(
        lambda x, y, z, u: (DETERMINANT - c) * np.exp(u - exact(x, y, z))
    ),
    "MongeAmpere with ∇u": lambda c: hf.MongeAmpere(
        lambda x, y, z, u, p: (DETERMINANT - c) * np.exp((p[0] - gradient(x, y, z)[:, 0]) / 4)
    ),
    "GaussCurvature": lambda c: hf.GaussCurvature(
        lambda *x: DETERMINANT / (1 + (gradient(*x) ** 2).sum(axis=1)) ** 2.5 - c / 8
    ),
    "Lagrangian": lambda c: hf.Lagrangian(np.arctan(SPECTRUM).sum() - c),
    "Pucci": lambda c: hf.Pucci(1, 2, 2 * SPECTRUM.sum() - c),
    "Spectral": lambda c: hf.Spectral(np.log, np.exp, DETERMINANT - c),
    "Directional": lambda c: hf.Directional(FRAME, -ALONG_FRAME.min() - c),
    "DirectionalFunction": directional,
    "Linear": lambda c: linear(MATRIX, c),
    "Bellman": lambda c: hf.Bellman([linear(np.eye(3), c - 1), linear(MATRIX, c)]),
    "ConvexEnvelope": lambda c: hf.ConvexEnvelope(1 if c else exact),
    "Obstacle": obstacle,
}
EIGENVALUES = {"GaussCurvature": SHIFT / 8, "ConvexEnvelope": SPECTRUM[0]}  # where it is not SHIFT
DEGENERATE = {"Directional", "ConvexEnvelope"}  # no narrow stencil is exact for these
BOUNDARIES = {
    "Dirichlet": hf.Dirichlet(exact),
    "Neumann": hf.Neumann(flux),
    "Robin": hf.Robin(2, lambda *x: flux(*x) + 2 * exact(*x)),
    "Mixed": hf.Mixed([(lambda x, y, z: x + y / 3 > 0, hf.Dirichlet(exact))], hf.Neumann(flux)),
    "Transport": hf.Transport(hf.Ellipsoid(SLOPE, SPECTRUM, rotation())),
    "eigenvalue": hf.Dirichlet(exact),
}
METHODS = ("adaptive", "monotone", "reference")
PAIRINGS = list(product(TABLE, METHODS, BOUNDARIES))
FIXED = ("Dirichlet", "eigenvalue")  # the columns that give u on the whole boundary
FLUXES = ("Neumann", "Robin", "Mixed")
# Beside the adaptive method's other equations, these have no error that could fall.
EXACT = {
    *product(["Poisson", "Pucci", "Linear", "Bellman", "Obstacle"], ["monotone"], FIXED),
    *product(["ConvexEnvelope"], METHODS, ["Dirichlet"]),
    *product(DEGENERATE, ["adaptive"], BOUNDARIES),
} - {("ConvexEnvelope", "adaptive", "eigenvalue")}


def error(name, method, column, n):
    """Of u, or of c if that is greater."""
    if column == "eigenvalue":
        equation, c = EQUATIONS[name](SHIFT), EIGENVALUES.get(name, SHIFT)
        options = {"eigenvalue": "shift", "anchor": (0, 0, 0)}
    else:
        equation, options = EQUATIONS[name](0), {}
        c = 1 if name.startswith("MongeAmpere") else 0
    u = hf.solve(equation, hf.Ball(), BOUNDARIES[column], n=n, method=method, **options)
    return max(np.abs(u.values - exact(*u.points.T)).max(), 0 if u.c is None else abs(u.c - c))


def test_the_table_has_every_equation_method_and_boundary_condition():
    assert list(TABLE) == list(EQUATIONS)
    assert HEADER[1:] == [*METHODS, *BOUNDARIES]
    exported = {name: getattr(hf, name) for name in hf.__all__}
    for name, kind in exported.items():
        if kind.__module__.startswith(("hessframe.equations", "hessframe.boundaries")):
            assert name in {*TABLE, *HEADER, "SpectralEquation"}


def with_its_warnings(name, method, column):
    """First-order errors at n=6 and 12 lie on either side of the warnings' thresholds."""
    allowed = []
    if method == "reference" or (
        method == "monotone" and (column not in FIXED or name == "GaussCurvature")
    ):
        allowed.append("the error at")
    if method != "adaptive" and column in ("Neumann", "Transport"):
        allowed.append("f does not balance")  # the default eigenvalue takes up the error
    marks = [pytest.mark.filterwarnings(f"ignore:{message}") for message in allowed]
    return pytest.param(name, method, column, marks=marks)


@pytest.mark.parametrize(("name", "method", "column"), [with_its_warnings(*p) for p in PAIRINGS])
def test_a_pairing_is_solved_or_refused_as_the_table_says(name, method, column):
    reasons = [NOTES[cell[-1]] for cell in map(TABLE[name].get, (method, column)) if cell != "yes"]
    if (method, column) == ("reference", "eigenvalue"):
        reasons.append("only up to a constant")
    if reasons:
        with pytest.raises(hf.InputError, match=reasons[0]):
            error(name, method, column, 6)
    elif method == "adaptive" and name not in DEGENERATE:
        assert error(name, method, column, 8) < 1e-5
    elif (name, method, column) == ("GaussCurvature", "monotone", "eigenvalue"):
        # At n=6 the errors of the upwind gradient and of the frames happen to cancel.
        coarse, fine = (error(name, method, column, n) for n in (12, 24))
        assert fine < 0.8 * coarse < 0.08
    elif name.startswith("Directional") and method == "monotone" and column in FLUXES:
        # At n=6 nearly every row is fitted, and none has the long arms that the boundary blocks.
        coarse, fine = (error(name, method, column, n) for n in (12, 24))
        assert fine < 0.8 * coarse < 0.4
    elif (name, method, column) in EXACT:
        assert error(name, method, column, 12) < 1e-5
    else:
        assert error(name, method, column, 12) < 0.8 * error(name, method, column, 6)
