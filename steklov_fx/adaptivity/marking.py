"""Choosing the cells to refine, with no rank seeing more than its own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from steklov_fx.fem.mesh import TaggedMesh
from steklov_fx.fem.refinement import Refined, corners, refine_with_parents, vertex_distances
from steklov_fx.parallel import total

_LEVELS = 256  # thresholds that are tried at once
_RANGE = 1e-12  # below this part of the largest indicator, a cell is never marked
_SMALLEST = 1e-12  # the diameter of a cell, over its coordinates, that round-off still allows


def doerfler(comm: Any, indicators: np.ndarray, fraction: float = 0.5) -> np.ndarray:
    """Marks the fewest cells whose η² add up to this fraction of the whole. Collective.

    Cells whose η² agree to about five digits share their fate, so symmetry is kept.
    """
    high = max(comm.allgather(indicators.max(initial=0)))
    if not high > 0:
        return np.zeros(len(indicators), dtype=bool)
    ordered = np.sort(indicators)
    from_each = np.append(np.cumsum(ordered[::-1])[::-1], 0)
    wanted = fraction * comm.allreduce(from_each[0])
    low = _RANGE * high
    for _ in range(3):
        levels = np.geomspace(low, high, _LEVELS)
        reached = total(comm, from_each[np.searchsorted(ordered, levels)]) >= wanted
        last = np.clip(reached.sum() - 1, 0, _LEVELS - 2)
        low, high = levels[last], levels[last + 1]
    return indicators >= low * (1 - 1e-5)


def refine_worst(
    tagged: TaggedMesh, indicators: np.ndarray, fraction: float, load: Callable[[TaggedMesh], float]
) -> Refined | None:
    """Refine by Dörfler's rule: less if the `load` of the mesh would exceed 1. Collective.

    None if there is no room for a step worth taking, or the worst cells cannot be split.
    """
    comm, before = tagged.comm, load(tagged)
    tiny = too_small_to_split(tagged)
    while fraction > 0.05 and before < 1:
        marked = doerfler(comm, indicators, fraction)
        count, stuck = total(comm, np.array([marked.sum(), (marked & tiny).sum()]))
        if stuck or not count:
            break
        refined = refine_with_parents(tagged, marked)
        after = load(refined.tagged)
        if after <= 1:
            return refined
        fraction *= 0.85 * (1 - before) / (after - before)
    return None


def too_small_to_split(tagged: TaggedMesh) -> np.ndarray:
    """Marks the owned cells whose children's coordinates would be mostly round-off."""
    vertices = corners(tagged.straight)[: tagged.owned_cells]
    reach = np.maximum(np.abs(vertices).max(axis=(1, 2)), _SMALLEST * tagged.diameter)
    return vertex_distances(vertices).max(axis=1) < _SMALLEST * reach
