"""Example 5.3 of Cao, Zhang, Allegretto and Lin: an octagon with 25 square inclusions, three ways.

The pictures are the paper's Figures 7 and 9 to 14: the layer, and the second mode of each case.
"""

import numpy as np
from _demo import options, say

import steklov_fx as sx

OCTAGON = sx.shapes.Polygon(
    [(0.2, 0), (0.8, 0), (1, 0.2), (1, 0.8), (0.8, 1), (0.2, 1), (0, 0.8), (0, 0.2)],
    names=["side", "corner"] * 4,
)
# λ₁, λ₂ = λ₃ and λ₄ by the inclusion's conductivity: on the paper's grid, and converged.
ON_GRID = {
    0.1: (1.9890910, 2.7267282, 3.0182544),
    0.01: (1.7787153, 2.4108146, 2.6498526),
    0.001: (1.7559578, 2.3767036, 2.6100569),
}
CONVERGED = {
    0.1: (1.967897, 2.701970, 2.992779),
    0.01: (1.752106, 2.377651, 2.614504),
    0.001: (1.728586, 2.342365, 2.573333),
}
METHODS = {
    "resolved, linear": sx.Lagrange(degree=1, mesh_size=0.01, structured=True),
    "homogenized": sx.Homogenized(),
    "multiscale, order 1": sx.Multiscale(order=1),
    "multiscale, order 2": sx.Multiscale(order=2),
}

chosen = options(__doc__)
for contrast in (0.1,) if chosen.small else ON_GRID:
    cell = sx.Cell(
        inclusion=sx.shapes.Rectangle((0.2, 0.2), (0.8, 0.8)),
        conductivity={"matrix": 1, "inclusion": contrast},
    )
    problem = sx.Steklov(OCTAGON, dirichlet="corner", conductivity=cell.scaled(1 / 5))
    say(f"\nInclusions of {contrast:<8}{'λ₁':>8}{'λ₂ = λ₃':>11}{'λ₄':>11}   relative errors")
    say(f"{'converged':20}", *(f"{value:10.6f}" for value in CONVERGED[contrast]))
    spectra = {}
    for name, method in list(METHODS.items())[: 3 if chosen.small else None]:
        rtol = 1e-5 if isinstance(method, sx.Homogenized) else None
        spectra[name] = sx.solve(problem, method, count=4, rtol=rtol)
        values = spectra[name].values[[0, 1, 3]]
        errors = values / CONVERGED[contrast] - 1
        say(f"{name:20}", *(f"{v:10.7f}" for v in values), " ", *(f"{e:+.1e}" for e in errors))
        if isinstance(method, sx.Multiscale):
            assert errors.min() > 0 and errors.max() < 0.01
        elif isinstance(method, sx.Lagrange):
            assert np.allclose(values, ON_GRID[contrast], rtol=0, atol=6e-8)

    # The second value is double, so each method may return any mode of a plane: draw λ₄'s too.
    for mode in (1,) if chosen.small else (1, 3):
        fields = [spectrum.modes[mode] for spectrum in spectra.values()]
        sx.plot(fields, chosen.output / f"octagon-{contrast}-mode-{mode + 1}.png", titles=spectra)

if not chosen.small:
    first = spectra["multiscale, order 1"].modes[0]
    sx.plot_mesh(first.layer, chosen.output / "octagon-layer.png")
    sx.plot(first, chosen.output / "octagon-zoom.png", window=((0.5, 0.6), (0.9, 1)))
say(f"\nThe modes are drawn in {chosen.output}")
