"""The lowest eigenpairs of A x = λ M x, where M lives on the boundary: the one entry."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from steklov_fx.algebra.indefinite import examine_interior, indefinite_pairs
from steklov_fx.algebra.iterative import UNCOUNTED, iterative_pairs
from steklov_fx.algebra.lanczos import EPS
from steklov_fx.algebra.matrices import diagonal, owning, row_maxima
from steklov_fx.algebra.multigrid import NoConvergence
from steklov_fx.algebra.pencil import SparsePencil
from steklov_fx.algebra.routes import choose_route, factors_fit, require_room_for_factors
from steklov_fx.algebra.schur import schur_pairs
from steklov_fx.algebra.selection import Selection, TooFewEigenvalues
from steklov_fx.algebra.shift_invert import definite_pairs, first_shift
from steklov_fx.parallel import total

__all__ = ["Eigenpairs", "TooFewEigenvalues", "lowest_eigenpairs"]

ONLY_SHIFT_INVERT = "A negative reaction needs the shift-invert route, so that route was used."
FACTORED_INSTEAD = "The iterative route did not converge, so the shift-invert route was used."


class Eigenpairs(NamedTuple):
    """Ascending values, and this rank's rows of their vectors, which are orthonormal in M."""

    values: np.ndarray
    vectors: np.ndarray
    warnings: tuple[str, ...] = ()


def lowest_eigenpairs(
    stiffness: PETSc.Mat,
    mass: PETSc.Mat,
    boundary: np.ndarray,
    count: int,
    *,
    scale: float,
    route: str = "auto",
    definite: bool = True,
    gap: float = 1e-6,
    start: np.ndarray | None = None,
    coarse: Callable[[], PETSc.Mat] | None = None,
    dimension: int = 2,
) -> Eigenpairs:
    """At least `count` pairs, then the rest of the last one's cluster, and one pair beyond.

    The matrices are symmetric, with the same rows on each rank. `mass` is semidefinite, and zero
    outside the local rows `boundary`. `scale` is a guess of the first nonzero value, and values
    within the relative `gap` make a cluster. `definite` promises that A + σM is positive definite
    for σ > 0, and `IndefiniteError` says that it is not. The iterative route begins from the
    columns of `start`, and calls `coarse` for a prolongation from a space of low degree.
    """
    comm = stiffness.comm.tompi4py()
    boundary = _weighted_rows(mass, np.asarray(boundary, dtype=np.int64))
    if not comm.allreduce(len(boundary)):
        raise TooFewEigenvalues(0, count)
    traces = total(comm, np.array([np.abs(diagonal(m)).sum() for m in (stiffness, mass)]))
    selection = Selection(count, gap, scale, roundoff=10 * EPS * traces[0] / traces[1])
    shift = first_shift(selection, dimension)
    warnings: tuple[str, ...] = ()
    if not definite:
        require_room_for_factors(stiffness, dimension)
        negative, warnings = examine_interior(stiffness, boundary, dimension)
        warnings += (ONLY_SHIFT_INVERT,) * (route not in ("auto", "shift-invert"))
        with owning(SparsePencil(stiffness, mass, boundary, dimension)) as pencil:
            return Eigenpairs(*indefinite_pairs(pencil, selection, shift, negative), warnings)

    route, skeleton = choose_route(stiffness, boundary, count, route, dimension)
    if skeleton is not None:
        found = schur_pairs(stiffness, mass, boundary, skeleton, selection, shift, dimension)
        return Eigenpairs(*found)
    if route == "iterative":
        try:
            found = iterative_pairs(stiffness, mass, selection, shift, start, coarse, dimension)
            return Eigenpairs(*found, (UNCOUNTED,))
        except NoConvergence:
            if not factors_fit(stiffness, dimension):
                raise
            warnings = (FACTORED_INSTEAD,)
    require_room_for_factors(stiffness, dimension)
    with owning(SparsePencil(stiffness, mass, boundary, dimension)) as pencil:
        return Eigenpairs(*definite_pairs(pencil, selection, shift), warnings)


def _weighted_rows(mass: PETSc.Mat, boundary: np.ndarray) -> np.ndarray:
    """The rows whose mass is more than round-off, which would enter the diagonal squared."""
    return boundary[diagonal(mass)[boundary] > 1e-12 * row_maxima(mass)[boundary]]
