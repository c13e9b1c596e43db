"""The entry to meshing: a domain's survey, and its triangulation. Both run on one rank."""

from functools import lru_cache

from steklov_fx.meshing.limits import require_feasible
from steklov_fx.meshing.outline import Outline
from steklov_fx.meshing.plane import mesh_outline
from steklov_fx.meshing.shape_outlines import outline_of
from steklov_fx.meshing.sizing import Sizing, Survey
from steklov_fx.meshing.triangulation import Triangulation
from steklov_fx.model import shapes
from steklov_fx.model.domain import Domain


def survey(domain: Domain) -> Survey:
    """The labels and rough measures of a domain, numbered as in its triangulations."""
    if isinstance(domain.source, shapes.Cusp):
        from steklov_fx.meshing import cusp

        return cusp.survey(domain)
    if domain.source.dimension == 3:
        from steklov_fx.meshing.shape_solids import survey_solid

        return survey_solid(domain.source, domain.boundaries)
    return _outline(domain).survey()


def triangulate(domain: Domain, sizing: Sizing) -> Triangulation:
    """A mesh of a domain. A mesh file comes back as it is, whatever the sizing."""
    if isinstance(domain.source, shapes.Cusp):
        from steklov_fx.meshing import cusp

        return cusp.triangulate(domain, sizing)
    known = survey(domain)
    require_feasible(known, sizing)
    if domain.source.dimension == 3:
        from steklov_fx.meshing.shape_solids import mesh_solid

        return mesh_solid(domain.source, known, sizing)
    return mesh_outline(_outline(domain), sizing)


@lru_cache(maxsize=4)
def _outline(domain: Domain) -> Outline:
    return outline_of(domain.source).named(domain.boundaries)
