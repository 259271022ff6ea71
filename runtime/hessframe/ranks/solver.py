"""The rows of all ranks, solved by PETSc: flexible GMRES, and multigrid on 2×2×2 aggregates.

Any option of PETSc's that begins with -hessframe_ changes that, such as -hessframe_pc_type hypre.
"""

from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from hessframe.arrays import Floats, Integers
from hessframe.grid.grid import Grid
from hessframe.machine.compiler import kernel
from hessframe.ranks.library import PREFIX
from hessframe.ranks.matrices import block_diagonal, shared_matrix
from hessframe.ranks.reductions import MpiReductions
from hessframe.solvers.levels import DOMINANT, Sparse, block_aggregates
from hessframe.solvers.linear import MOST_STEPS, LinearSolver
from hessframe.solvers.multigrid import as_sparse, row_shares
from hessframe.system import Affine, Rows, System

COARSEST = 300  # unknowns, and two more for each rank: every rank factorises that level
OVER = 1.5  # times the coarse correction is taken, since that of plain aggregates falls short


class PetscLevel(NamedTuple):
    matrix: Any
    prolongation: Any  # to the next finer level
    restriction: Any


class PetscSolver(LinearSolver):
    def __init__(self, grid: Grid, anchor: tuple[Integers, Affine] | None) -> None:
        super().__init__(grid.cells, len(grid.nodes), anchor, grid.reduce)
        assert grid.lattice.slab is not None and isinstance(grid.reduce, MpiReductions)
        self.halo, self.comm = grid.reduce.halo, grid.reduce.comm
        self._shift = 0.5 / grid.lattice.n**2
        self._cells, self._nodes = grid.cells, len(grid.nodes)
        self._odd = np.array([grid.lattice.slab.first % 2**10, 0, 0], np.int32)  # aligns blocks
        self._fine: list[Any] = []  # the rows, and their Krylov solver
        self._levels: list[PetscLevel] = []

    def expect_again(self, system: System) -> None:
        """Do nothing, since PETSc keeps its own preconditioner."""

    def _prepare(self, rows: Rows, shift: float, similar: bool) -> None:
        _destroy(self._fine)
        if not similar:
            _destroy(self._levels)
        PETSc.garbage_cleanup(self.comm)
        diagonal, own = rows.diagonal * (1 + shift), self.halo.own
        matrix = self._matrix(as_sparse(rows), -diagonal, -1 / diagonal)

        ksp = PETSc.KSP().create(self.comm)
        self._fine = [ksp, matrix]
        ksp.setOptionsPrefix(PREFIX)
        ksp.setType("fgmres")
        ksp.setOperators(matrix)
        if PETSc.Options(PREFIX).getString("pc_type", "mg") == "mg":
            if not self._levels:
                dominant = np.einsum("ij->i", np.abs(rows.weights)) <= DOMINANT * diagonal
                shares = np.where(dominant, 0, row_shares(rows, diagonal, self._nodes))
                self._levels = self._coarsened(matrix, shares[own])
            _cycle_over(ksp.getPC(), self._levels)
        ksp.setTolerances(atol=0, max_it=MOST_STEPS)
        ksp.setFromOptions()

    def _solve(
        self,
        system: System,
        scale: Floats,
        b: Floats,
        reduction: float,
        by_c: Floats | None = None,
    ) -> Floats:
        (ksp, rows), own, correction = self._fine, self.halo.own, None
        if self.reduce.any(system.correction is not None):
            given = system.correction
            given = sparse.csr_array((len(b), len(b)) if given is None else given)
            parts = Sparse(given.indptr, given.indices, given.data)
            correction = self._matrix(parts, np.zeros(len(b)), scale)
        x, right = rows.createVecs()
        right.array[:] = (b * scale)[own]
        shift = self._shift / (1 + self._shift)
        true = Operator(rows, correction, None if by_c is None else by_c[own], shift)
        operator = PETSc.Mat().createPython((self.halo.sizes,) * 2, true, self.comm)
        operator.setUp()
        ksp.setOperators(operator, rows)
        ksp.setTolerances(rtol=PETSc.Options(PREFIX).getReal("ksp_rtol", reduction))
        ksp.solve(right, x)
        self.cycles += ksp.getIterationNumber()
        change = np.zeros(len(b))
        change[own] = x.array_r
        _destroy([x, right, operator, correction])
        return self.halo.refreshed(change)

    def _matrix(self, rows: Sparse, diagonal: Floats, scale: Floats) -> Any:
        self.reach = max(self.reach, _reach(rows, self.halo.own, self._cells))
        return shared_matrix(self.halo, rows, diagonal, scale)

    def _coarsened(self, matrix: Any, shares: Floats) -> list[PetscLevel]:
        """Return the coarse levels.

        A coarse row sums its members' rows, each times its share. No block has two owners.
        """
        reduce, cells = self.reduce, self._cells[self.halo.own] + self._odd
        levels: list[PetscLevel] = []
        while matrix.getSize()[0] > COARSEST + 2 * reduce.size * (len(levels) > 0):
            kept, parents = shares > 0, np.empty(0, np.int64)
            cells = cells[kept]
            if len(cells):
                corner = cells.min(axis=0) & ~1
                aggregates, coarse = block_aggregates(cells - corner)
                parents, cells = aggregates.parents.astype(np.int64), coarse + corner // 2
            counts = reduce.gather(len(cells))
            if not 0 < sum(counts) < matrix.getSize()[0]:
                break
            places, shape = (parents, np.r_[0, np.cumsum(kept)]), (len(kept), len(cells))
            ones = block_diagonal(reduce, sparse.csr_array((np.ones(len(parents)), *places), shape))
            weights = sparse.csr_array((shares[kept], *places), shape).T.tocsr()
            weights = block_diagonal(reduce, weights)
            products = [matrix.matMult(ones)]
            products.append(weights.matMult(products[0]))
            matrix, shares = products[1].copy(), np.ones(len(cells))  # a product keeps its scratch
            matrix.scale(1 / OVER)
            _destroy(products)
            levels.append(PetscLevel(matrix, ones, weights))
        return levels


class Operator(NamedTuple):
    """The true derivative, as `LinearSolver` states it."""

    rows: Any
    correction: Any
    by_c: Floats | None
    shift: float

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self.rows.mult(x, y)
        if self.correction is not None:
            self.correction.multAdd(x, y, y)
        if self.by_c is not None:
            y.array[:] += self.by_c * (x.sum() / x.getSize()) - self.shift * x.array_r


def _cycle_over(pc: Any, levels: list[PetscLevel]) -> None:
    if not levels:  # few unknowns, or rows that are all but diagonal
        pc.setType("bjacobi")
        return
    pc.setType("mg")
    pc.setUseAmat(False)
    pc.setMGLevels(len(levels) + 1)
    pc.setMGCycleType(PETSc.PC.MGCycleType.W)
    for depth, level in enumerate(reversed(levels)):
        pc.getMGSmoother(depth).setOperators(level.matrix)
        pc.setMGInterpolation(depth + 1, level.prolongation)
        pc.setMGRestriction(depth + 1, level.restriction)
        smoother = pc.getMGSmoother(depth + 1)
        smoother.setType("richardson")
        smoother.setTolerances(max_it=1)
        smoother.getPC().setType("sor")


@kernel
def _reach(rows: Sparse, own: Integers, cells: Integers) -> int:
    """Return the most planes between an unknown and one in its row."""
    most = 0
    for unknown in own:
        for slot in range(rows.starts[unknown], rows.starts[unknown + 1]):
            if rows.weights[slot]:
                most = max(most, abs(cells[rows.columns[slot], 0] - cells[unknown, 0]))
    return most


def _destroy(objects: list[Any]) -> None:
    """Free PETSc's `objects` now, which all ranks must do at once."""
    for each in objects:
        for part in each if isinstance(each, PetscLevel) else (each,):
            if part is not None:
                part.destroy()
    objects.clear()
