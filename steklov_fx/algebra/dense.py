"""All eigenvalues of a dense symmetric matrix, and the vectors of the largest few."""

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal, lapack


def descending_pairs(matrix: np.ndarray, vectors: int) -> tuple[np.ndarray, np.ndarray]:
    """It reads the lower triangle, and may overwrite it. One reduction serves both answers."""
    size = len(matrix)
    work = int(lapack.dsytrd_lwork(size, lower=True)[0])
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(matrix, True, work, overwrite_a=True)
    values = eigvalsh_tridiagonal(diagonal, beside, lapack_driver="sterf")
    chosen = (size - min(vectors, size), size - 1)
    columns = eigh_tridiagonal(diagonal, beside, select="i", select_range=chosen)[1][:, ::-1]
    room = 64 * (columns.shape[1] + 65)
    columns[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], factors, columns[1:], room)[0]
    return values[::-1], columns
