"""The unit cell of a periodic medium."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steklov_fx.errors import InputError
from steklov_fx.model import checks
from steklov_fx.model.coefficients import ScaledCell, as_coefficient, require_positive
from steklov_fx.model.shapes import Shape


@dataclass(frozen=True, kw_only=True, eq=False)
class Cell:
    """Coefficients on the unit square or cube, in which x, y and z run from 0 to 1.

    An `inclusion` makes the regions "inclusion" and "matrix". The regions of a `file` are its
    physical groups or its pixel values, and those of the array `pixels` are its values.
    """

    conductivity: Any = 1.0
    reaction: Any = 0.0
    inclusion: Any = None
    file: Path | str | None = None
    pixels: Any = None
    dimension: int | None = None

    def __post_init__(self) -> None:
        conductivity = as_coefficient(self.conductivity, "cell.conductivity", matrix=True)
        require_positive(conductivity, "cell.conductivity")
        reaction = as_coefficient(self.reaction, "cell.reaction")
        checks.settle(self, conductivity=conductivity, reaction=reaction)
        if sum(given is not None for given in (self.inclusion, self.file, self.pixels)) > 1:
            raise InputError("cell: give only one of inclusion, file and pixels")
        if self.inclusion is not None and not isinstance(self.inclusion, Shape):
            raise InputError("cell.inclusion must be a shape")
        if self.dimension is not None:
            checks.settle(self, dimension=checks.integer(self.dimension, "cell.dimension", 2, 3))

    @property
    def has_regions(self) -> bool:
        """Whether a mesh has interfaces to follow."""
        return any(given is not None for given in (self.inclusion, self.file, self.pixels))

    def scaled(self, epsilon: float) -> ScaledCell:
        """The medium of period `epsilon`. As a conductivity it brings the cell's reaction too."""
        return ScaledCell(self, checks.positive(epsilon, "epsilon"))
