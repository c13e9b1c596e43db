"""SLEPc's eigensolvers in shift-invert mode, on the boundary unknowns of a factored pencil."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from steklov_fx.algebra.matrices import PREFIX, SLEPC_ERRORS, Shell, has_options, owning
from steklov_fx.algebra.pencil import Pencil, SparsePencil


def slepc_is_chosen(pencil: Pencil, count: int) -> bool:
    """Any `-steklov_eps_` option asks for it. It solves for one vector at a time, and is slower."""
    roomy = isinstance(pencil, SparsePencil) and pencil.boundary_mass.getSize()[0] > 2 * count + 10
    return roomy and has_options("eps_")


def krylov_schur(
    pencil: Any, shift: float, count: int, length: Callable[[np.ndarray], int | None]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The first values above −σ and their traces, or None if too few of them converge."""
    mass = pencil.boundary_mass
    with ExitStack() as stack:
        solver = stack.enter_context(owning(SLEPc.EPS().create(mass.comm)))
        # The transformation applies only the solve and the mass, never the Schur complement.
        schur = stack.enter_context(owning(Shell.matrix(mass, _never)))
        solver.setOptionsPrefix(PREFIX)
        solver.setOperators(schur, mass)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setTarget(-shift)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        solver.setDimensions(count + 3, min(2 * count + 30, mass.getSize()[0]))
        solver.setTolerances(1e-9, 50)
        transformation = stack.enter_context(owning(solver.getST()))
        transformation.setType("sinvert")
        transformation.setMatMode(SLEPc.ST.MatMode.SHELL)
        stack.enter_context(owning(Shell.solver(transformation.getKSP(), pencil.respond)))
        solver.setFromOptions()
        try:
            solver.solve()
        except SLEPC_ERRORS:  # a singular mass matrix can break its inner product down
            return None
        values = np.array([solver.getEigenvalue(k).real for k in range(solver.getConverged())])
        order = np.argsort(values)
        wanted = length(values[order])
        if wanted is None:
            return None
        traces = np.empty((mass.getLocalSize()[0], wanted), order="F")
        vector = stack.enter_context(owning(mass.createVecRight()))
        for trace, index in zip(traces.T, order, strict=False):
            solver.getEigenvector(index, vector)
            trace[:] = vector.array_r
    return values[order[:wanted]], traces


def _never(block: np.ndarray) -> np.ndarray:
    raise PETSc.Error(56)
