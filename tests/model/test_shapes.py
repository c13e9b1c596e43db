from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steklov_fx.errors import InputError
from steklov_fx.model import shapes
from steklov_fx.model.crossing import first_crossing


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: shapes.Disk(-1), "radius"),
        (lambda: shapes.Ball(center=(0, 0)), "center needs 3"),
        (lambda: shapes.Annulus(2, 1), "radii"),
        (lambda: shapes.Rectangle((0, 1), (1, 0)), "corners"),
        (lambda: shapes.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "sides 0 and 2"),
        (lambda: shapes.Polygon([(0, 0), (1, 0), (2, 0)]), "cross or touch"),
        (lambda: shapes.Polygon([(0, 0), (1, 0), (0, 1)], names=["a"]), "names"),
        (lambda: shapes.Curve("t", "sin(t)"), "not closed"),
        (lambda: shapes.Curve("sin(t + 1)", "sin(2*t + 2)"), "meets itself"),
        (lambda: shapes.Curve("cos(2*t)", "sin(2*t)"), "meets itself"),
        (lambda: shapes.Curve("sqrt(cos(t))", "sin(t)"), "NaN"),
        (lambda: shapes.Curve("cos(t)*(2 if t < 1 or t > 5 else 1)", "sin(t)"), "jumps near t = 1"),
    ],
)
def test_bad_shapes_are_refused(build, words):
    with pytest.raises(InputError, match=words):
        build()


def test_a_polygon_may_repeat_its_first_vertex():
    assert shapes.Polygon([(0, 0), (1, 0), (0, 1), (0, 0)]) == shapes.Polygon(
        [(0, 0), (1, 0), (0, 1)]
    )


def common_points(a, b, c, d):
    """How many of the ends and the crossing of two segments lie on both, in exact arithmetic."""

    def cross(p, q, r):
        return (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0])

    def on(p, q, r):
        return cross(p, q, r) == 0 and min(p, q) <= r <= max(p, q)

    ends = {p for p in (a, b, c, d) if on(a, b, p) and on(c, d, p)}
    return len(ends) + (cross(a, b, c) * cross(a, b, d) < 0 and cross(c, d, a) * cross(c, d, b) < 0)


@settings(max_examples=150)
@given(st.lists(st.tuples(*[st.integers(0, 7)] * 2), min_size=3, max_size=6, unique=True))
def test_the_sweep_finds_what_trying_every_pair_finds(vertices):
    sides = list(zip(vertices, vertices[1:] + vertices[:1], strict=True))
    meets = any(
        common_points(*one, *other) > len(set(one) & set(other))
        for one, other in combinations(sides, 2)
    )
    assert (first_crossing(np.array(vertices, dtype=float)) is not None) == meets
