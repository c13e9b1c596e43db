"""The domains and cells that the tests of composite media share."""

import steklov_fx as sx

SQUARE = sx.shapes.Rectangle((0, 0), (1, 1))
OCTAGON = sx.shapes.Polygon(
    [(0.2, 0), (0.8, 0), (1, 0.2), (1, 0.8), (0.8, 1), (0.2, 1), (0, 0.8), (0, 0.2)],
    names=["side", "corner"] * 4,
)
SQUARE_INCLUSION = sx.shapes.Rectangle((0.2, 0.2), (0.8, 0.8))


def two_materials(inclusion=SQUARE_INCLUSION, contrast=0.1, **more):
    return sx.Cell(inclusion=inclusion, conductivity={"matrix": 1, "inclusion": contrast}, **more)


def octagon_problem(epsilon=0.2):
    """Example 5.3 of Cao et al."""
    return sx.Steklov(OCTAGON, dirichlet="corner", conductivity=two_materials().scaled(epsilon))
