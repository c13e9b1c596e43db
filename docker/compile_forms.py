"""Fill the form cache of the image, by solving small problems of the common kinds."""

from pathlib import Path

import steklov_fx as sx

for case in sorted(Path(__file__).parents[1].glob("demos/cases/*.toml")):
    sx.read_case(case).solve()

square, cube = sx.shapes.Rectangle((0, 0), (1, 1)), sx.shapes.Box((0, 0, 0), (1, 1, 1))
for shape in (square, sx.shapes.Disk(), cube, sx.shapes.Ball()):
    for degree in (1, 2, 3, 4) if shape.dimension == 2 else (1, 2):
        for method in (sx.Lagrange, sx.DG):
            sx.solve(sx.Steklov(shape), method(degree=degree, mesh_size=0.5), count=2)
