import numpy as np

from hessframe.stencils.selling import SYMMETRIC, make_obtuse, packed
from hessframe.stencils.superbases import (
    bases_along,
    hessians_on,
    standard_bases,
    vectors_of,
)

RANDOM = np.random.default_rng(0)
ROOTS = RANDOM.normal(size=(300, 3, 3)) * 10 ** RANDOM.uniform(-2, 0, (300, 1, 3))
MATRICES = ROOTS @ ROOTS.transpose(0, 2, 1)


def test_the_weights_are_not_negative_and_give_the_matrix_from_any_start():
    bases = standard_bases(300)
    for matrices in (MATRICES, MATRICES[::-1]):
        weights, vectors = make_obtuse(bases, packed(matrices)), vectors_of(bases)
        assert weights.min() >= 0
        np.testing.assert_allclose(np.abs(np.linalg.det(bases)), 1, atol=1e-6)
        found = np.einsum("ma,mai,maj->mij", weights, vectors, vectors)
        np.testing.assert_allclose(found, matrices, atol=1e-8)


def test_six_second_differences_give_the_hessian():
    bases, hessians = standard_bases(300), RANDOM.normal(size=(300, 6))
    make_obtuse(bases, packed(MATRICES))
    vectors = vectors_of(bases)
    second = np.einsum("mai,mij,maj->ma", vectors, hessians[:, SYMMETRIC], vectors, order="C")
    np.testing.assert_allclose(hessians_on(bases, second).T, hessians, atol=1e-6)


def test_a_superbase_along_a_vector_has_its_direction():
    wanted = RANDOM.integers(1, 40, (300, 3), np.int32) * RANDOM.choice(np.int32([-1, 1]), (300, 3))
    crossed = np.cross(vectors_of(bases_along(wanted)), wanted[:, None])
    assert (crossed == 0).all(axis=2).any(axis=1).all()
