"""Fitting a first mesh to the formulas of a problem: small at peaks, and cut along kinks."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from steklov_fx.adaptivity.peaks import find_peaks
from steklov_fx.fem.medium import stated_coefficients
from steklov_fx.formulas import COMPARISONS, COORDINATES, Formula, Operation, Tree, evaluate, nodes
from steklov_fx.meshing.splitting import (
    bisect,
    diameters,
    find_edges,
    local_edges,
    split_edges,
    true_points,
)
from steklov_fx.meshing.triangulation import Triangulation
from steklov_fx.model.coefficients import ScaledCell, parts
from steklov_fx.model.conditions import Condition, piece_conditions
from steklov_fx.model.problems import Problem

_CELLS_PER_PEAK = 4  # a cell may be this many times the box in which a peak showed
_MOST_CELLS = 60_000
_CUT_PASSES = 3
_ALONG_EDGE = np.linspace(1e-7, 1 - 1e-7, 12)
UNRESOLVED_PEAK = (
    "A coefficient has a peak too narrow to mesh, so the estimates do not cover it. "
    "Widen it, or draw it as a region of the geometry."
)


def fit_to_formulas(mesh: Triangulation, problem: Problem) -> tuple[Triangulation, bool]:
    """The refined mesh, and whether it sees every peak."""
    steklov = np.append(piece_conditions(problem, mesh.labels) == Condition.STEKLOV, False)
    sees_all = True
    formulas = list(_formulas(problem, mesh.dimension))
    for key, tree, period in formulas:
        where = steklov if key == "weight" else None
        if period is None:
            mesh, seen = _resolve_peaks(mesh, tree, where)
            sees_all &= seen
    for key, tree, period in formulas:
        for switch in _switches(tree):
            for _ in range(_CUT_PASSES):
                sign = _sign_function(switch, period)
                mesh = _cut(mesh, sign, steklov if key == "weight" else None)
    return mesh, sees_all


def _formulas(problem: Problem, dimension: int) -> Iterator[tuple[str, Tree, float | None]]:
    for key, coefficient in stated_coefficients(problem).items():
        period, stated = None, [coefficient]
        if isinstance(coefficient, ScaledCell):
            period = coefficient.epsilon
            stated = [coefficient.cell.conductivity, coefficient.cell.reaction]
        for part in (part for whole in stated for part in parts(whole)):
            if isinstance(part, Formula):
                part(*np.zeros(dimension))  # refuses a z in the plane
                yield key, part.tree, period


def _resolve_peaks(
    mesh: Triangulation, tree: Tree, pieces: np.ndarray | None
) -> tuple[Triangulation, bool]:
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    margin = 0 if mesh.chart is None else np.abs(mesh.chart.offsets).max() * 1.1
    groups = [
        (axes, KDTree(points[sizes == size]), size)
        for axes, points, sizes in find_peaks(tree, np.array([low - margin, high + margin]))
        for size in np.unique(sizes)
    ]
    while groups:
        cells = np.arange(len(mesh.cells))
        cells = cells if pieces is None else cells[pieces[mesh.pieces].any(axis=1)]
        centers = true_points(mesh, cells, mesh.vertices[mesh.cells[cells]]).mean(axis=1)
        widths = diameters(mesh)[cells]
        blind = np.zeros(len(cells), dtype=bool)
        for axes, peaks, size in groups:
            large = np.flatnonzero(widths > _CELLS_PER_PEAK * size)
            blind[large] |= peaks.query(centers[large][:, axes])[0] < 0.7 * widths[large]
        if not blind.any():
            break
        if len(mesh.cells) > _MOST_CELLS:
            return mesh, False
        mesh = bisect(mesh, cells[blind])
    return mesh, True


def _switches(tree: Tree) -> list[Tree]:
    """Expressions whose change of sign is a kink or a jump of the formula, innermost first."""
    found: list[Tree] = []
    for node in reversed(list(nodes(tree))):
        if isinstance(node, Operation):
            if node.name in (*COMPARISONS, "min", "max"):
                found.append(Operation("-", node.operands))
            elif node.name in ("abs", "atan2"):
                found.append(node.operands[0])
            elif node.name == "floor":
                found.append(Operation("sin", (Operation("*", (np.pi, *node.operands)),)))
    return list(dict.fromkeys(found))


def _sign_function(switch: Tree, period: float | None) -> Callable[[np.ndarray], np.ndarray]:
    def values(points: np.ndarray) -> np.ndarray:
        points = points if period is None else points / period % 1
        coordinates = dict(zip(COORDINATES, np.moveaxis(points, -1, 0), strict=False))
        return np.broadcast_to(evaluate(switch, coordinates), points.shape[:-1])

    return values


def _cut(
    mesh: Triangulation, switch: Callable[[np.ndarray], np.ndarray], pieces: np.ndarray | None
) -> Triangulation:
    """Put a vertex where the switch first changes sign along each edge, if `pieces` hold it."""
    edges, cell_edges = find_edges(mesh)
    cell = np.empty(len(edges), dtype=int)
    cell[cell_edges] = np.arange(len(mesh.cells))[:, None]
    chosen = np.arange(len(edges))
    if pieces is not None:
        on_facet = (local_edges(mesh.dimension)[:, :, None] != range(mesh.dimension + 1)).all(
            axis=1
        )
        chosen = np.unique(cell_edges[pieces[mesh.pieces] @ on_facet.T])

    def along(chosen: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        start, end = (mesh.vertices[edges[chosen, i], None] for i in (0, 1))
        return switch(true_points(mesh, cell[chosen], start + fractions[..., None] * (end - start)))

    values = along(chosen, _ALONG_EDGE)
    # An edge that lies in the kink shows only round-off.
    noise = 1e-12 * np.median(np.abs(np.nan_to_num(values)))
    signs = np.where(np.abs(values) > noise, np.sign(values), 0)
    opposite = signs * signs[np.arange(len(signs)), (signs != 0).argmax(axis=1), None] < 0
    crossed = opposite.any(axis=1)
    if not crossed.any() or len(mesh.cells) > _MOST_CELLS:
        return mesh
    chosen, after = chosen[crossed], opposite[crossed].argmax(axis=1)
    low, high = _ALONG_EDGE[np.maximum(after - 2, 0)], _ALONG_EDGE[after]
    for _ in range(50):
        middle = (low + high) / 2
        beyond = np.sign(along(chosen, middle[:, None])[:, 0]) == signs[crossed, after]
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return split_edges(mesh, edges[chosen], high)
