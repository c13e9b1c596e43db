import numpy as np
import pytest
from support.triangulations import assert_sound, named_size, volumes

from steklov_fx.errors import InputError
from steklov_fx.meshing.generate import survey
from steklov_fx.meshing.structured import grid
from steklov_fx.model.domain import Domain
from steklov_fx.model.shapes import Box, Disk, LShape, Polygon, Rectangle

DIAMOND = Polygon([(1, 0), (0, 1), (-1, 0), (0, -1)], names=list("abcd"))
COMB = Polygon([(0, 0), (4, 0), (4, 3), (3, 3), (3, 2), (2, 1), (1, 2), (1, 3), (0, 2)])
FITTING = [
    (Rectangle((0.1, 0), (1.1, 0.5)), 0.25, 16),
    (Box((0, 0, 0), (1, 1.5, 2)), 0.5, 144),
    (Box((0, 0, 0), (1, 1, 1)), 1, 6),
    (LShape(0.5), 1 / 16, 384),
    (DIAMOND, 0.25, 64),
    (COMB, 0.5, 68),
]


@pytest.mark.parametrize(("shape", "size", "count"), FITTING)
def test_the_grid_fills_the_shape_and_keeps_its_names(shape, size, count):
    mesh, known = grid(Domain(shape), size), survey(Domain(shape))
    assert_sound(mesh)
    assert len(mesh.cells) == count
    assert volumes(mesh) == pytest.approx(known.region_sizes)
    for name, pieces in known.labels.boundaries.items():
        assert named_size(mesh, name) == pytest.approx(known.piece_sizes[list(pieces)].sum())
    for piece, center in enumerate(known.piece_centers):
        cells, apexes = np.nonzero(mesh.pieces == piece)
        sums = (
            mesh.vertices[mesh.cells[cells]].sum(axis=1) - mesh.vertices[mesh.cells[cells, apexes]]
        )
        assert sums.mean(axis=0) / mesh.dimension == pytest.approx(center)


@pytest.mark.parametrize(("shape", "size", "count"), FITTING)
@pytest.mark.parametrize("ranks", [2, 3, 7])
def test_the_shares_join_into_the_whole(shape, size, count, ranks):
    whole = grid(Domain(shape), size)
    shares = [grid(Domain(shape), size, rank, ranks) for rank in range(ranks)]
    for name in ("vertices", "cells", "pieces"):
        joined = np.concatenate([getattr(share, name) for share in shares])
        assert np.array_equal(joined, getattr(whole, name))


@pytest.mark.parametrize(("shape", "size", "count"), FITTING)
def test_diagonals_rise_except_on_a_falling_side(shape, size, count):
    mesh = grid(Domain(shape), size)
    corners = mesh.vertices[mesh.cells]
    rising = (corners == corners.min(axis=1, keepdims=True)).all(axis=2).any(axis=1)
    rising &= (corners == corners.max(axis=1, keepdims=True)).all(axis=2).any(axis=1)
    assert (~rising).sum() == {DIAMOND: 8, COMB: 2}.get(shape, 0)


@pytest.mark.parametrize(
    ("shape", "size", "words"),
    [
        (Disk(), 0.5, "fits only"),
        (LShape(), 0.4, r"misses the corner \(0.0, -1.0\)"),
        (LShape(), 1e12, "misses the corner"),
        (Polygon([(0, 0), (2, 0), (0, 1)]), 0.5, "side 1 "),
        (LShape(), 1e-6, "mesh_size"),
    ],
)
def test_a_grid_that_does_not_fit_is_refused(shape, size, words):
    with pytest.raises(InputError, match=words):
        grid(Domain(shape), size)
