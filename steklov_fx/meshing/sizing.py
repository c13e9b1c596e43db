"""What a driver asks of a mesh, and what it may know of the domain beforehand."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from steklov_fx.model.labels import Labels


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """Lengths are in the user's unit. Each limit is an upper one, and the smallest wins."""

    largest: float
    pieces: Mapping[int, float] = field(default_factory=dict)  # the size along these pieces
    growth: float = 0.7  # away from a fine part, the size grows by this much for each unit length
    turn: float = 0.6  # the angle, in radians, by which a curved edge may turn
    thinness: float | None = None  # the size, as a multiple of the domain's local thickness
    degree: int = 1  # of the chart; at 1 there is none
    # Curved cells are made smaller, within reason, until the chart's error is below this
    # fraction of their size.
    chart_rtol: float | None = None


@dataclass(frozen=True, eq=False)
class Survey:
    """A domain's labels and rough measures, known without a fine mesh."""

    labels: Labels
    bounds: np.ndarray  # (2, d): the lowest and the highest corner
    piece_sizes: np.ndarray  # the length or area of each boundary piece
    piece_centers: np.ndarray  # (pieces, d)
    region_sizes: np.ndarray  # the area or volume of each region
    is_mesh: bool  # a mesh file, which is used as it is

    @property
    def dimension(self) -> int:
        return int(self.bounds.shape[1])

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))
