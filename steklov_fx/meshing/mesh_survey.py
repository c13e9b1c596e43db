"""The survey of a mesh that is already there."""

import numpy as np

from steklov_fx.meshing.facets import facets_of
from steklov_fx.meshing.measures import measures
from steklov_fx.meshing.sizing import Survey
from steklov_fx.meshing.triangulation import Triangulation
from steklov_fx.model.labels import Labels


def survey_of(mesh: Triangulation) -> Survey:
    """The measures are those of the straight cells."""
    outer = mesh.pieces >= 0
    regions = np.bincount(mesh.regions, measures(mesh.vertices[mesh.cells]))
    facets = mesh.vertices[facets_of(mesh.cells)[outer]]
    return survey_facets(mesh.labels, facets, mesh.pieces[outer], regions, is_mesh=True)


def survey_facets(
    labels: Labels, facets: np.ndarray, pieces: np.ndarray, regions: np.ndarray, *, is_mesh: bool
) -> Survey:
    """From the corners of the boundary's facets, the piece of each, and the regions' sizes."""
    weights = measures(facets)
    sizes = np.bincount(pieces, weights)
    moments = np.column_stack([np.bincount(pieces, weights * x) for x in facets.mean(axis=1).T])
    bounds = np.array([facets.min(axis=(0, 1)), facets.max(axis=(0, 1))])
    return Survey(labels, bounds, sizes, moments / sizes[:, None], regions, is_mesh)
