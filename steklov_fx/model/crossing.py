"""Whether a closed polygonal line meets itself."""

import numpy as np


def first_crossing(vertices: np.ndarray) -> tuple[int, int] | None:
    """Two sides that cross, touch or double back, or None. Side i runs from vertex i to i + 1."""
    count = len(vertices)
    # A power of two scales without round-off, so that a vertex on a side stays on it.
    start = np.ldexp(vertices - vertices[0], -np.frexp(np.ptp(vertices, axis=0).max())[1])
    end = np.roll(start, -1, axis=0)
    step = end - start
    following = np.roll(step, -1, axis=0)
    lengths = np.hypot(*step.T) * np.hypot(*following.T)
    folded = (np.abs(_cross(step, following)) <= 1e-14 * lengths) & ((step * following).sum(1) <= 0)
    if folded.any():
        side = int(folded.argmax())
        return side, (side + 1) % count

    # Sweep along x: a side can meet only those that begin before it ends.
    low, high = np.minimum(start, end), np.maximum(start, end)
    order = np.argsort(low[:, 0], kind="stable")
    reach = np.searchsorted(low[order, 0], high[order, 0], side="right")
    open_sides, ahead = np.arange(count), 1
    while len(open_sides := open_sides[open_sides + ahead < reach[open_sides]]):
        i, j = order[open_sides], order[open_sides + ahead]
        apart = np.abs(i - j)
        meet = (apart > 1) & (apart < count - 1)
        meet &= (low[i, 1] <= high[j, 1]) & (low[j, 1] <= high[i, 1])
        for a, b in ((i, j), (j, i)):
            meet &= _cross(step[a], start[b] - start[a]) * _cross(step[a], end[b] - start[a]) <= 0
        if meet.any():
            first, second = sorted((int(i[meet][0]), int(j[meet][0])))
            return first, second
        ahead += 1
    return None


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
