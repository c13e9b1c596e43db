"""Cells on a tensor grid: those of pixels, and those that a formula describes."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from steklov_fx.formulas import Tree, evaluate_at
from steklov_fx.meshing.kinks import sign_changes, switches
from steklov_fx.meshing.limits import require_few_cells
from steklov_fx.meshing.periodic_walls import ordered, split_with_twins
from steklov_fx.meshing.roots import narrowed
from steklov_fx.meshing.splitting import find_edges
from steklov_fx.meshing.structured import block_grid
from steklov_fx.meshing.triangulation import Triangulation
from steklov_fx.model.cell import Cell
from steklov_fx.model.coefficients import Coefficient, formulas_in
from steklov_fx.model.labels import Labels

ONE_REGION = Labels(0, 1, {}, {"matrix": (0,)})

_PROBES = 16  # lines along which a formula's jumps are looked for, on each axis
_SAME_LINE = 1e-9
_INSET = 1e-7  # keeps a probe off a jump that the mesh already follows


def grid_cell(
    cell: Cell, dimension: int, size: float, cuts: Sequence[Sequence[float]]
) -> Triangulation:
    """Grid lines run where the pixels change, where a formula jumps, and along the `cuts`."""
    lines, box = [], np.outer((0.0, 1.0), np.ones(dimension))
    for axis in range(dimension):
        jumps = jump_planes((cell.conductivity, cell.reaction), box, axis)
        lines.append(_filled([*_pixel_lines(cell, axis), *jumps, *cuts[axis]], size))
    require_few_cells(np.prod([len(line) - 1.0 for line in lines]) * (4 * dimension - 6), size)
    vertices, cells, pieces = block_grid(lines, 0, len(lines[-1]) - 1)
    regions, labels = grid_regions(cell, vertices[cells].mean(axis=1))
    rows = np.full(len(cells), -1, dtype=np.int32)
    return ordered(Triangulation(vertices, cells, regions, pieces, rows, labels))


def grid_regions(cell: Cell, points: np.ndarray) -> tuple[np.ndarray, Labels]:
    """The region of each point of the unit cell."""
    if cell.pixels is None:
        return np.zeros(len(points), dtype=np.int32), ONE_REGION
    regions, labels = cell.pixel_regions
    places = np.minimum((points * regions.shape).astype(int), np.array(regions.shape) - 1)
    return regions[tuple(places.T)], labels


def following_jumps(mesh: Triangulation, cell: Cell) -> Triangulation:
    """A straight mesh, cut along every slanted line or plane on which a formula jumps or bends."""
    # An inner switch goes first, since it straightens the outer one.
    for tree in reversed(_switches_of((cell.conductivity, cell.reaction))):
        trial = mesh
        for _ in range(2 * mesh.dimension):  # an edge and its twins may have several crossings
            edges = find_edges(trial)[0]
            fractions = _crossings(tree, trial.vertices[edges])
            if np.isnan(fractions).all() or len(trial.cells) > 30 * len(mesh.cells):
                break
            trial = split_with_twins(trial, edges, fractions)
        probes = (1 - (mesh.dimension + 1) * _INSET) * np.eye(mesh.dimension + 1) + _INSET
        probes = (probes[:, None] + probes).reshape(-1, mesh.dimension + 1) / 2
        sides = evaluate_at(tree, probes @ trial.vertices[trial.cells]) > 0
        if (sides == sides[:, :1]).all():  # or else the jump is curved, and chords do not help
            mesh = trial
    return mesh


def _crossings(tree: Tree, ends: np.ndarray) -> np.ndarray:
    """The fraction of each edge at which a switch changes sign, or NaN."""

    def at(fractions: np.ndarray) -> np.ndarray:
        return evaluate_at(tree, ends[:, 0] + fractions[:, None] * (ends[:, 1] - ends[:, 0]))

    low, high = np.full(len(ends), _INSET), np.full(len(ends), 1 - _INSET)
    first, last = at(low), at(high)
    noise = 1e-13 * np.nanmax(np.abs(first))  # on an edge that lies in the jump
    crossed = (first * last < 0) & (np.minimum(np.abs(first), np.abs(last)) > noise)
    if crossed.any():
        high = narrowed(lambda t: ~(at(t) * first > 0), low, high)
    return np.where(crossed, high, np.nan)


def _pixel_lines(cell: Cell, axis: int) -> np.ndarray:
    if cell.pixels is None:
        return np.zeros(0)
    slices = np.moveaxis(cell.pixels.regions, axis, 0)
    changes = (slices[1:] != slices[:-1]).any(axis=tuple(range(1, slices.ndim)))
    return (np.flatnonzero(changes) + 1) / len(slices)


def jump_planes(coefficients: Sequence[Coefficient], box: np.ndarray, axis: int) -> Iterator[float]:
    """The planes across an axis on which formulas jump or bend, as fractions of the box.

    There a switch changes sign at the same place on two lines along the axis.
    """
    dimension = box.shape[1]
    count = _PROBES ** (dimension - 1) // (dimension - 1) ** 2
    starts = np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 7][:dimension]) % 1

    def along(tree: Tree, start: np.ndarray, angles: np.ndarray) -> np.ndarray:
        fractions = np.tile(start, (*angles.shape, 1))
        fractions[..., axis] = angles / (2 * np.pi)
        return evaluate_at(tree, box[0] + fractions * (box[1] - box[0]))

    for tree in _switches_of(coefficients):
        roots = [sign_changes(partial(along, tree, start)) for start in starts]
        places = np.sort(np.concatenate(roots)) / (2 * np.pi)
        yield from np.unique(np.round(places[1:][np.diff(places) < 1e-13], 14))


def _switches_of(coefficients: Sequence[Coefficient]) -> list[Tree]:
    found = (tree for formula in formulas_in(*coefficients) for tree in switches(formula.tree))
    return list(dict.fromkeys(found))


def _filled(given: Sequence[float], size: float) -> np.ndarray:
    """0, 1, the given lines, and more wherever those are over `size` apart."""
    inner = np.sort([x for x in given if _SAME_LINE < x < 1 - _SAME_LINE])
    lines = np.concatenate([[0], inner[np.diff(inner, prepend=0) > _SAME_LINE], [1]])
    counts = np.ceil(np.diff(lines) / size - _SAME_LINE).clip(min=1).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.concatenate([[0], np.cumsum(counts)]), lines)
