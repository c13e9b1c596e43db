"""The lowest eigenpairs when the stiffness matrix is indefinite, as for Helmholtz's equation.

The inertia of A + σM, less that of A's interior block, counts the eigenvalues below −σ. Shifts in
geometric progression slice the negative axis, so each value comes from a shift of its own size
and keeps its relative accuracy, however far down the lowest lies.
"""

import numpy as np
from petsc4py import PETSc

from steklov_fx.algebra.factor import SingularError, factorize
from steklov_fx.algebra.lanczos import EPS, Lanczos
from steklov_fx.algebra.matrices import owning, row_maxima, submatrix
from steklov_fx.algebra.pencil import Pencil
from steklov_fx.algebra.selection import Selection
from steklov_fx.algebra.shift_invert import (
    ATTEMPTS,
    Length,
    PoorShift,
    block_width,
    converge,
    count_missing,
    modes,
    unverified,
)
from steklov_fx.errors import InputError

RATIO = 8  # from one shift to the next
SLICES = 24
AT_POLE = (
    "reaction: it sits at an interior Dirichlet eigenvalue, where a Steklov eigenvalue is "
    "infinite; move the reaction slightly"
)
NEAR_POLE = (
    "The reaction is very near an interior Dirichlet eigenvalue. One Steklov eigenvalue passes "
    "through infinity there, so the smallest change can move it from one end of the list to the "
    "other."
)


def examine_interior(
    stiffness: PETSc.Mat, boundary: np.ndarray, dimension: int
) -> tuple[int, tuple[str, ...]]:
    """How many Dirichlet eigenvalues lie below −c, and a warning if one is very near it."""
    comm = stiffness.comm.tompi4py()
    interior = np.setdiff1d(np.arange(stiffness.getLocalSize()[0]), boundary, assume_unique=True)
    if not comm.allreduce(len(interior)):
        return 0, ()
    sizes = row_maxima(stiffness)[interior]
    with owning(submatrix(stiffness, interior)) as block:
        try:
            factor = factorize(block, definite=False, dimension=dimension)
        except SingularError:
            raise InputError(AT_POLE) from None
        with factor:
            # The eigenvalues nearest zero of the block, with its rows scaled to size one.
            lanczos = Lanczos(lambda x: sizes[:, None] * x, factor.solve, sizes, comm, 12)
            lanczos.grow(24)
            inverses = np.sort(np.abs(lanczos.ritz()[0]))[::-1][:12]
    if not inverses[0] < 1 / (20 * EPS):
        raise InputError(AT_POLE)
    return factor.negative, (NEAR_POLE,) * bool(inverses[0] > 1e6 * inverses[-1])


def indefinite_pairs(
    pencil: Pencil, selection: Selection, shift: float, interior_negative: int
) -> tuple[np.ndarray, np.ndarray]:
    width = block_width(selection.count)
    for _ in range(ATTEMPTS):
        try:
            values, vectors = _all_slices(pencil, selection, shift, interior_negative, width)
        except PoorShift as poor:
            shift = poor.better
            continue
        except SingularError:
            shift *= 1.13
            continue
        missing = count_missing(pencil, values, selection, interior_negative)
        if not missing:
            return values, vectors
        width = 2 * width + max(missing, 0)
    raise unverified()


def _all_slices(
    pencil: Pencil, selection: Selection, shift: float, interior_negative: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The slices below −σ, each whole, and then as many values above as are wanted."""
    base = below = pencil.factor(shift, definite=False) - interior_negative
    slices: list[tuple[np.ndarray, np.ndarray]] = []
    for step in range(1, SLICES + 1):
        if below <= 0:
            break
        lower = shift * RATIO**step
        above, below = below, pencil.factor(lower, definite=False) - interior_negative
        if number := above - below:
            length = lambda values, n=number: n if len(values) >= n else None  # noqa: E731
            slices.insert(0, _slice(pencil, lower, shift, number, length, max(width, number)))
    if below:
        raise InputError(AT_POLE)
    if base:
        pencil.factor(shift, definite=False)
    negative = np.concatenate([np.empty(0), *(values for values, _ in slices)])

    def rest(values: np.ndarray) -> int | None:
        length = selection.length(np.concatenate([negative, values]))
        return None if length is None else max(length - base, 0)

    slices.append(_slice(pencil, shift, shift, max(selection.count - base, 1), rest, width))
    values = np.concatenate([values for values, _ in slices])
    length = selection.length(values)
    return values[:length], np.hstack([vectors for _, vectors in slices])[:, :length]


def _slice(
    pencil: Pencil, shift: float, base_shift: float, count: int, length: Length, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The first pairs above −σ, for which the pencil is factored."""
    lanczos = Lanczos(pencil.weigh, pencil.respond, pencil.mass_diagonal, pencil.comm, width)

    def review(values: np.ndarray, final: bool) -> None:
        if lanczos.largest * shift > 1e3:  # −σ is almost an eigenvalue
            raise PoorShift(1.13 * base_shift)
        if final and shift == base_shift and len(values) and values[-1] > 1e3 * shift:
            raise PoorShift(values[-1] / 7)

    values, coordinates = converge(lanczos, shift, count, length, review)
    traces, _ = lanczos.vectors(coordinates)
    return values, modes(pencil, traces, values + shift)
