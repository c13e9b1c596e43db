"""Reading a list of eigenvalues: the scale of each, and which cannot be told apart."""

import numpy as np

UNESTIMATED_RTOL = 1e-8


def scales(values: np.ndarray, zeros: int) -> np.ndarray:
    """|λ|, except that the `zeros` constant modes take the scale of the first nonzero value."""
    sizes = np.abs(values)
    if 0 < zeros < len(values):
        sizes[:zeros] = sizes[zeros]
    return sizes


def multiplicities(values: np.ndarray, estimates: np.ndarray, zeros: int = 0) -> np.ndarray:
    """For each value, how many in the list cannot be told from it.

    Pass the values beyond the wanted ones too, up to a clear gap.
    """
    doubt = np.where(np.isnan(estimates), UNESTIMATED_RTOL / 2 * scales(values, zeros), estimates)
    return (np.abs(values[:, None] - values) <= doubt[:, None] + doubt).sum(axis=1)
