"""What a finite element method has to state. Everything else is shared."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from steklov_fx.fem.elements import lagrange_space
from steklov_fx.fem.medium import Medium
from steklov_fx.model.conditions import Condition


@dataclass(frozen=True)
class Formulation(ABC):
    """The forms of one method. `u` and `v` are UFL functions, or any UFL expressions."""

    degree: int

    discontinuous: ClassVar[bool] = False
    # The condition whose facets have their unknowns set to zero, if any.
    fixed: ClassVar[Condition | None] = Condition.DIRICHLET
    # Whether `mass` has derivatives, and so involves all unknowns of a boundary cell.
    mass_has_derivatives: ClassVar[bool] = False

    def space(self, medium: Medium) -> Any:
        return lagrange_space(medium.mesh, self.degree, discontinuous=self.discontinuous)

    @abstractmethod
    def stiffness(self, u: Any, v: Any, medium: Medium) -> Any:
        """The form on the left of the eigenproblem."""

    def mass(self, u: Any, v: Any, medium: Medium) -> Any:
        """∫ ρ u v ds over the Steklov part."""
        return medium.weight * u * v * medium.ds_steklov

    def load(self, v: Any, medium: Medium) -> Any:
        """∫ f v dx."""
        return medium.source * v * medium.dx
