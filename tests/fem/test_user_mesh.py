import dolfinx
import numpy as np
import pytest

import steklov_fx as sx

pytestmark = pytest.mark.parallel
CANAL = np.pi * np.tanh(np.pi) * np.array([0, 1])


def marked(mesh, dimension, where):
    entities = dolfinx.mesh.locate_entities(mesh, dimension, where)
    return dolfinx.mesh.meshtags(mesh, dimension, entities, 7)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_plane_mesh_in_place_and_to_a_tolerance(comm, cell):
    mesh = dolfinx.mesh.create_unit_square(comm, 4, 4, dolfinx.mesh.CellType[cell])
    top = marked(mesh, 1, lambda x: x[1] > 0.999)
    domain = sx.mesh_domain(mesh, facet_tags=top, boundary_names={"surface": 7})
    once = sx.solve(sx.Steklov(domain, steklov="7"), sx.Lagrange(degree=5), count=2)
    assert once.modes[1].function.function_space.mesh is mesh
    assert once.values == pytest.approx(CANAL, 1e-7)
    assert abs(once.modes[1]([0.1, 1])) == pytest.approx(2**0.5 * np.cos(0.1 * np.pi), 1e-5)
    refined = sx.solve(sx.Steklov(domain, steklov="surface"), count=2)
    assert (abs(refined.values - CANAL) <= refined.estimates).all()
    assert sum("meshed shape" in warning for warning in refined.warnings) == 1


def test_hexahedra_with_regions_and_a_condition(comm):
    mesh = dolfinx.mesh.create_unit_cube(comm, 2, 2, 2, dolfinx.mesh.CellType.hexahedron)
    cells = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    lower = dolfinx.mesh.compute_midpoints(mesh, 3, cells)[:, 2] < 0.5
    tags = dolfinx.mesh.meshtags(mesh, 3, cells, np.where(lower, 1, 2).astype(np.int32))
    domain = sx.mesh_domain(
        mesh, cell_tags=tags, region_names={"mud": 1}, boundaries={"top": "z == 1"}
    )
    problem = sx.Steklov(domain, steklov="top", conductivity={"mud": 5, 2: 1})
    half = np.tanh(np.pi / 2)
    exact = np.pi * 6 * half / (1 + 5 * half**2)
    spectrum = sx.solve(problem, sx.Lagrange(degree=5), count=3)
    assert spectrum.values == pytest.approx([0, exact, exact], 1e-6)
