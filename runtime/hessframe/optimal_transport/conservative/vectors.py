"""Operations on vectors over a support. They avoid BLAS, whose threads would compete with ours."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.machine.compiler import kernel, summing_kernel


@summing_kernel
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@kernel
def add_multiple(total: Floats, factor: float, vector: Floats) -> None:
    single = np.float32(factor)
    for at in range(len(total)):
        total[at] += single * vector[at]
