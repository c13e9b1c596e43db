"""Symmetric linear systems."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from steklov_fx.algebra.factor import factorize


def solve_linear(
    matrix: PETSc.Mat,
    rhs: np.ndarray,
    *,
    route: str = "auto",
    definite: bool = True,
    coarse: Callable[[], PETSc.Mat] | None = None,
    dimension: int = 2,
) -> np.ndarray:
    """This rank's rows of the solution, for one load (n,) or for several (n, k)."""
    with factorize(matrix, definite=definite, dimension=dimension) as factor:
        return factor.solve(rhs)
