from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hessframe as hf

ROTATION = Rotation.from_rotvec([0.3, 0.7, -0.4]).as_matrix()


@dataclass
class Quadratic:
    """xᵀHx/2 on an off-centre ball, with a rotated H of the given eigenvalues."""

    eigenvalues: tuple

    @property
    def hessian(self):
        return ROTATION @ np.diag(self.eigenvalues) @ ROTATION.T

    def gradient(self, x, y, z):
        return self.hessian @ np.array([x, y, z])

    def __call__(self, x, y, z):
        return (self.gradient(x, y, z) * [x, y, z]).sum(axis=0) / 2

    def solve(self, equation, method="adaptive"):
        ball = hf.Ball((0.1, 0, -0.05), 0.5)
        return hf.solve(equation, ball, hf.Dirichlet(self), n=8, method=method)

    def error(self, equation, method="adaptive"):
        """Relative, in the maximum norm."""
        u = self.solve(equation, method)
        exact = self(*u.points.T)
        return np.abs(u.values - exact).max() / np.ptp(exact)


@pytest.fixture
def quadratic():
    return Quadratic


# On these coarse grids the paper's method has errors of some percent, and warns of them.
REFERENCE = pytest.param("reference", marks=pytest.mark.filterwarnings("ignore:the error at n="))


@pytest.fixture(params=["adaptive", "monotone", REFERENCE])
def method(request):
    return request.param


@pytest.fixture
def bound(method):
    """On the error for a quadratic at n=8. Only the adaptive method has no angular error."""
    return {"adaptive": 1e-5, "monotone": 0.04, "reference": 0.15}[method]
