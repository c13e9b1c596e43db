"""The problems. Each says what is asked, and owns its domain."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from steklov_fx.errors import InputError
from steklov_fx.model import checks
from steklov_fx.model.checks import settle
from steklov_fx.model.coefficients import ScaledCell, as_coefficient, require_positive
from steklov_fx.model.domain import as_domain


@dataclass(frozen=True)
class SecondOrder:
    """What the problems for −∇·(a∇u) + cu share. a is `conductivity`, and c is `reaction`.

    With `azimuthal_order` m, the plane domain is the meridian section of a body of revolution
    about the y axis, and u varies as cos(mθ) around it.
    """

    domain: Any
    _: KW_ONLY
    dirichlet: Any = ()
    neumann: Any = ()
    conductivity: Any = 1.0
    reaction: Any = 0.0
    azimuthal_order: int | None = None

    def __post_init__(self) -> None:
        conductivity = as_coefficient(self.conductivity, "conductivity", matrix=True)
        require_positive(conductivity, "conductivity")
        settle(
            self,
            domain=as_domain(self.domain),
            dirichlet=checks.names(self.dirichlet, "dirichlet"),
            neumann=checks.names(self.neumann, "neumann"),
            conductivity=conductivity,
            reaction=as_coefficient(self.reaction, "reaction"),
        )
        if self.azimuthal_order is not None:
            order = checks.integer(self.azimuthal_order, "azimuthal_order", 0, 1000)
            settle(self, azimuthal_order=order)
        if len(self._cells()) > 1:
            raise InputError("the coefficients of one problem must share one cell and one epsilon")

    @property
    def periodic(self) -> ScaledCell | None:
        """The periodic medium among the coefficients, if there is one."""
        return next(iter(self._cells()), None)

    def _cells(self) -> set[ScaledCell]:
        return {value for value in vars(self).values() if isinstance(value, ScaledCell)}


@dataclass(frozen=True, kw_only=True)
class Steklov(SecondOrder):
    """−∇·(a∇u) + cu = 0, with a∇u·n = λρu on the Steklov part. ρ is `weight`.

    Without `steklov`, every piece that is not Dirichlet or Neumann is Steklov. With it, the
    pieces that no list names are Neumann. `gravity` adds sloshing frequencies to the result.
    """

    steklov: Any = None
    weight: Any = 1.0
    gravity: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, weight=as_coefficient(self.weight, "weight"))
        if isinstance(self.weight, float):
            require_positive(self.weight, "weight")
        if self.steklov is not None:
            settle(self, steklov=checks.names(self.steklov, "steklov"))
        if self.gravity is not None:
            settle(self, gravity=checks.positive(self.gravity, "gravity"))


@dataclass(frozen=True, kw_only=True)
class Source(SecondOrder):
    """−∇·(a∇u) + cu = f, with u = 0 on all of the boundary that is not Neumann. f is `source`."""

    source: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, source=as_coefficient(self.source, "source"))


@dataclass(frozen=True)
class Biharmonic:
    """Δ²w = 0, with w = 0 and Δw = λ ∂w/∂n on the whole boundary."""

    domain: Any

    def __post_init__(self) -> None:
        settle(self, domain=as_domain(self.domain))


type Problem = Steklov | Source | Biharmonic
