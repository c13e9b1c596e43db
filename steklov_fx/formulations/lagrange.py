"""Continuous Lagrange elements for −∇·(a∇u) + cu."""

from dataclasses import dataclass
from typing import Any

from ufl import grad, inner

from steklov_fx.fem.medium import Medium
from steklov_fx.formulations.formulation import Formulation


@dataclass(frozen=True)
class LagrangeFormulation(Formulation):
    def stiffness(self, u: Any, v: Any, medium: Medium) -> Any:
        """∫ a∇u·∇v + c u v dx."""
        return (inner(medium.conductivity * grad(u), grad(v)) + medium.reaction * u * v) * medium.dx
