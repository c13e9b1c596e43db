"""Symmetric sparse factorizations by MUMPS, distributed over the matrix's ranks."""

from typing import Self

import numpy as np
from petsc4py import PETSc

from steklov_fx.algebra.matrices import PREFIX, dense_view, owning
from steklov_fx.errors import SolverError

# MUMPS's controls (ICNTL), orderings and error codes, as its manual numbers them.
MATCHING, ORDERING, SCALING, COMPRESSION, SERIAL_ROOT, SLACK, BLOCK = 6, 7, 8, 12, 13, 14, 27
AMD, METIS = 0, 5
NEGATIVE_PIVOTS = 12
WORKSPACE_ERRORS, MEMORY_ERRORS, ZERO_PIVOT = (-8, -9, -17, -20), (-5, -7, -13, -19), (-10, -40)

MAX_COLUMNS = 64  # right-hand sides in one solve; more would only take memory


class IndefiniteError(SolverError):
    """A matrix that was promised to be positive definite is not."""


class SingularError(SolverError):
    """A factorization met a zero pivot."""


class Factor:
    """LDLᵀ of a symmetric matrix. `negative` is the number of its negative eigenvalues.

    Use it in a `with` block, or call `destroy`, to free it on all ranks together.
    """

    def __init__(self, matrix: PETSc.Mat, *, dimension: int = 2) -> None:
        self.matrix = matrix
        self.negative = 0
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._solver = PETSc.PC().create(matrix.comm)
        self._solver.setOptionsPrefix(PREFIX)
        self._solver.setOperators(matrix)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("mumps")
        self._solver.setFactorSetUpSolverType()
        self.mumps = self._solver.getFactorMatrix()
        ordering = AMD if dimension < 3 or matrix.getSize()[0] < 5000 else METIS
        # ScaLAPACK, on the root of the tree, would leave its pivots out of the inertia.
        controls = {MATCHING: 0, COMPRESSION: 1, SERIAL_ROOT: 1, ORDERING: ordering, SLACK: 20}
        for control, value in (controls | {BLOCK: MAX_COLUMNS}).items():
            self.mumps.setMumpsIcntl(control, value)

    def compute(self, *, definite: bool) -> None:
        """Factor the matrix's present entries. The ordering is kept from one call to the next."""
        self.mumps.setMumpsCntl(1, 0.0 if definite else 0.01)  # the threshold for pivoting
        self.mumps.setMumpsIcntl(SCALING, 0 if definite else 7)
        status = self._attempt()
        while status in WORKSPACE_ERRORS and self.mumps.getMumpsIcntl(SLACK) < 5000:
            self.mumps.setMumpsIcntl(SLACK, 3 * self.mumps.getMumpsIcntl(SLACK) + 20)
            self.matrix.stateIncrease()
            status = self._attempt()
        if status in MEMORY_ERRORS:
            raise SolverError(
                f"The factors of {self.matrix.getSize()[0]:,} unknowns do not fit in memory. "
                'Use a coarser mesh, more machines, or route = "iterative".'
            )
        if status < 0 and status not in ZERO_PIVOT:
            raise SolverError(f"The factorization failed with MUMPS error {status}.")
        self.negative = self.mumps.getMumpsInfog(NEGATIVE_PIVOTS)
        if definite and (self.negative or status < 0):
            raise IndefiniteError("The matrix is not positive definite.")
        if status < 0:
            raise SingularError("The matrix is singular.")

    def _attempt(self) -> int:
        try:
            self._solver.setUp()
        except PETSc.Error:
            if self.mumps.getMumpsInfog(1) >= 0:
                raise
        return self.mumps.getMumpsInfog(1)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """This rank's rows of the solutions, for one load (n,) or for several (n, k)."""
        if loads.ndim == 1:
            return self.solve(loads[:, None])[:, 0]
        solutions = np.empty(loads.shape, order="F")
        for first in range(0, loads.shape[1], MAX_COLUMNS):
            part = slice(first, first + MAX_COLUMNS)
            block = np.asfortranarray(loads[:, part], dtype=float)
            with (
                owning(dense_view(block, self.matrix)) as source,
                owning(dense_view(solutions[:, part], self.matrix)) as target,
            ):
                self.mumps.matSolve(source, target)
        return solutions

    def respond(self, rows: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The solutions for loads that vanish outside these local rows."""
        whole = np.zeros((self.matrix.getLocalSize()[0], loads.shape[1]), order="F")
        whole[rows] = loads
        return self.solve(whole)

    def destroy(self) -> None:
        self.mumps.destroy()
        self._solver.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()


def factorize(matrix: PETSc.Mat, *, definite: bool = True, dimension: int = 2) -> Factor:
    """Factor a symmetric matrix. The mesh's `dimension` chooses the ordering."""
    factor = Factor(matrix, dimension=dimension)
    try:
        factor.compute(definite=definite)
    except SolverError:
        factor.destroy()
        raise
    return factor
