"""The value of a UFL expression at `CellPoints`, with NumPy and with nothing compiled.

An expression with test or trial functions is a sum of terms. Each is an array over (cells,
points) times one jet of each function: jet 0 is its value, and jet 1 + a its derivative by ξ_a.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import basix
import numpy as np
import ufl
from ufl import classes as node_types
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from steklov_fx.fem.points import CellPoints

# A key lists (number of the function, jet): the test function, number 0, comes first.
type Terms = dict[tuple[tuple[int, int], ...], Any]

_PLAIN: dict[str, Callable[..., Any]] = {
    "power": np.power, "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "ln": np.log,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "sinh": np.sinh, "cosh": np.cosh,
    "tanh": np.tanh, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "atan2": np.arctan2, "min_value": np.minimum, "max_value": np.maximum,
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal,
    "eq": np.equal, "ne": np.not_equal, "and_condition": np.logical_and,
    "or_condition": np.logical_or, "not_condition": np.logical_not,
}  # fmt: skip


def lowered(expression: Any) -> Any:
    """The expression, if need be in index notation and with derivatives left on functions only."""
    plain = ufl.as_ufl(expression)
    return plain if can_evaluate(plain) else apply_derivatives(apply_algebra_lowering(plain))


def can_evaluate(expression: Any) -> bool:
    """Whether a lowered expression holds only what `Evaluator` knows."""
    for node in unique_pre_traversal(expression):
        name = node._ufl_handler_name_
        if name not in _PLAIN and not hasattr(Evaluator, f"_{name}") and name != "multi_index":
            return False
        if name == "grad" and not isinstance(node.ufl_operands[0], node_types.FormArgument):
            return False
        if isinstance(node, node_types.FormArgument) and not _is_lagrange(node):
            return False
    return True


def _is_lagrange(function: Any) -> bool:
    element = function.ufl_element()
    if element.is_mixed or element.is_quadrature or element.is_symmetric:
        return False
    scalar_if_argument = isinstance(function, node_types.Coefficient) or not function.ufl_shape
    return scalar_if_argument and element.element_family == basix.ElementFamily.P


def values_at(expression: Any, points: CellPoints) -> np.ndarray:
    """(cells, points, *shape): the values of an expression with no test or trial function."""
    plain = lowered(expression)
    values = np.empty((len(points.cells), len(points.reference), *plain.ufl_shape))
    if not can_evaluate(plain):
        from steklov_fx.fem.compilation import compiled_expression

        compiled = compiled_expression(expression, points.reference)
        return compiled.eval(points.mesh, points.cells.astype(np.int32)).reshape(values.shape)
    evaluator = Evaluator(points)
    for component in np.ndindex(plain.ufl_shape):
        values[:, :, *component] = evaluator.terms(plain, component).get((), 0.0)
    return values


class Evaluator:
    """Walks a lowered expression, one scalar component at a time."""

    def __init__(self, points: CellPoints) -> None:
        self.points = points
        self.known: dict[Any, Terms] = {}

    def terms(self, node: Any, component: tuple[int, ...] = (), indices: Any = None) -> Terms:
        indices = indices or {}
        key = (id(node), component, tuple(indices[i] for i in node.ufl_free_indices))
        if key not in self.known:
            name = node._ufl_handler_name_
            with np.errstate(all="ignore"):
                if name in _PLAIN:
                    operands = [self.plain(part, component, indices) for part in node.ufl_operands]
                    self.known[key] = {(): _PLAIN[name](*operands)}
                else:
                    self.known[key] = getattr(self, f"_{name}")(node, component, indices)
        return self.known[key]

    def plain(self, node: Any, component: tuple[int, ...], indices: Any) -> Any:
        return self.terms(node, component, indices).get((), 0.0)

    # Algebra

    def _sum(self, node: Any, component: Any, indices: Any) -> Terms:
        return _added([self.terms(part, component, indices) for part in node.ufl_operands])

    def _index_sum(self, node: Any, component: Any, indices: Any) -> Terms:
        summand, (index,) = node.ufl_operands
        choices = ({**indices, index.count(): k} for k in range(node.dimension()))
        return _added([self.terms(summand, component, chosen) for chosen in choices])

    def _product(self, node: Any, component: Any, indices: Any) -> Terms:
        return _multiplied(*(self.terms(part, (), indices) for part in node.ufl_operands))

    def _inner(self, node: Any, component: Any, indices: Any) -> Terms:
        left, right = node.ufl_operands
        return _added(
            [
                _multiplied(self.terms(left, each, indices), self.terms(right, each, indices))
                for each in np.ndindex(left.ufl_shape)
            ]
        )

    def _division(self, node: Any, component: Any, indices: Any) -> Terms:
        above, below = node.ufl_operands
        divisor = self.plain(below, (), indices)
        dividend = self.terms(above, component, indices)
        return {key: np.divide(value, divisor) for key, value in dividend.items()}

    def _conditional(self, node: Any, component: Any, indices: Any) -> Terms:
        holds = self.plain(node.ufl_operands[0], (), indices)
        yes, no = (self.terms(part, component, indices) for part in node.ufl_operands[1:])
        return {key: np.where(holds, yes.get(key, 0.0), no.get(key, 0.0)) for key in yes | no}

    def _conj(self, node: Any, component: Any, indices: Any) -> Terms:
        return self.terms(node.ufl_operands[0], component, indices)

    _real = _conj

    # Tensors

    def _indexed(self, node: Any, component: Any, indices: Any) -> Terms:
        tensor, chosen = node.ufl_operands
        fixed = node_types.FixedIndex
        component = tuple(int(i) if isinstance(i, fixed) else indices[i.count()] for i in chosen)
        return self.terms(tensor, component, indices)

    def _component_tensor(self, node: Any, component: Any, indices: Any) -> Terms:
        scalar, free = node.ufl_operands
        chosen = {index.count(): k for index, k in zip(free, component, strict=True)}
        return self.terms(scalar, (), indices | chosen)

    def _list_tensor(self, node: Any, component: Any, indices: Any) -> Terms:
        return self.terms(node.ufl_operands[component[0]], component[1:], indices)

    # Leaves

    def _zero(self, node: Any, component: Any, indices: Any) -> Terms:
        return {}

    def _float_value(self, node: Any, component: Any, indices: Any) -> Terms:
        return {(): float(node)}

    _int_value = _float_value

    def _identity(self, node: Any, component: Any, indices: Any) -> Terms:
        return {(): 1.0} if component[0] == component[1] else {}

    def _constant(self, node: Any, component: Any, indices: Any) -> Terms:
        return {(): float(node.value[component])}

    def _spatial_coordinate(self, node: Any, component: Any, indices: Any) -> Terms:
        return {(): self.points.x[..., component[0]]}

    def _facet_normal(self, node: Any, component: Any, indices: Any) -> Terms:
        return {(): self.points.normal[..., component[0]]}

    def _reference_normal(self, node: Any, component: Any, indices: Any) -> Terms:
        return {(): self.points.reference_normal[component[0]]}

    def _argument(self, node: Any, component: Any, indices: Any) -> Terms:
        return {((node.number(), 0),): 1.0}

    def _coefficient(self, node: Any, component: Any, indices: Any) -> Terms:
        dofs = self.cell_dofs(node, component)
        if dofs.shape[1] == 1:
            return {(): dofs}
        return {(): dofs @ self.points.table(node.ufl_element().basix_element)[0].T}

    def _grad(self, node: Any, component: Any, indices: Any) -> Terms:
        function = node.ufl_operands[0]
        chain = np.moveaxis(self.points.inverse[..., component[-1]], -1, 0)
        if isinstance(function, node_types.Argument):
            return {((function.number(), 1 + a),): factor for a, factor in enumerate(chain)}
        dofs = self.cell_dofs(function, component[:-1])
        dofs = dofs - dofs[:, :1]  # a constant part would leave round-off, large in a tiny cell
        tables = self.points.table(function.ufl_element().basix_element)[1:]
        return {(): sum(f * (dofs @ table.T) for f, table in zip(chain, tables, strict=True))}

    def cell_dofs(self, function: Any, component: tuple[int, ...]) -> np.ndarray:
        values = function.x.array.reshape(-1, *function.ufl_shape)[:, *component]
        return values[function.function_space.dofmap.list[self.points.cells]]


def _added(parts: list[Terms]) -> Terms:
    total: Terms = {}
    for part in parts:
        for key, value in part.items():
            total[key] = total[key] + value if key in total else value
    return total


def _multiplied(left: Terms, right: Terms) -> Terms:
    return _added(
        [{tuple(sorted(a + b)): p * q} for a, p in left.items() for b, q in right.items()]
    )
