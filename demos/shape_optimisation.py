"""Maximise the second nonzero eigenvalue times √area over smooth star-shaped domains.

The radius is 1 + Σ c_k cos(2kt). The optimum is a double eigenvalue, where the second value has
a kink. So the demo maximises a level that the second and the third must both stay above, and
tells them apart by the symmetry of their modes.
"""

from functools import cache

import numpy as np
from _demo import options, say
from scipy.optimize import minimize

import steklov_fx as sx

chosen = options(__doc__)
ORDERS = 2 * np.arange(1, 2 if chosen.small else 7)
RTOL = 1e-5 if chosen.small else 1e-8


def solve(sizes):
    radius = "(1" + "".join(f" + {c:.17g}*cos({k}*t)" for k, c in zip(ORDERS, sizes, strict=True))
    curve = sx.shapes.Curve(f"{radius})*cos(t)", f"{radius})*sin(t)")
    return sx.solve(sx.Steklov(curve), count=4, rtol=RTOL)


@cache
def scaled_values(sizes):
    """The two competing values times √area, and their derivatives by each size."""
    spectrum, area = solve(sizes), np.pi * (1 + np.dot(sizes, sizes) / 2)
    slopes = []
    for k, size in zip(ORDERS, sizes, strict=True):
        velocity = [f"cos({k}*atan2(y, x)) * {axis} / sqrt(x^2 + y^2)" for axis in "xy"]
        derivative = sx.shape_derivative(spectrum, velocity, estimate=False)
        slopes.append(derivative.values + spectrum.values * np.pi * size / (2 * area))
    # The mode that is odd in y comes first, whichever of the two is lower.
    order = sorted((2, 3), key=lambda k: abs(spectrum.modes[k]([0.0, 0.0])))
    return np.sqrt(area) * spectrum.values[order], np.sqrt(area) * np.array(slopes).T[order]


above_level = {
    "type": "ineq",
    "fun": lambda z: scaled_values(tuple(z[1:]))[0] - z[0],
    "jac": lambda z: np.column_stack([-np.ones(2), scaled_values(tuple(z[1:]))[1]]),
}
start = np.zeros(1 + len(ORDERS))
start[:2] = 2.5, 0.35
best = minimize(
    lambda z: (-z[0], -np.eye(len(z))[0]),
    start,
    jac=True,
    method="SLSQP",
    bounds=[(0, 5), (0.2, 0.7)] + [(-0.4 / k, 0.4 / k) for k in ORDERS[1:]],
    constraints=above_level,
    options={"ftol": RTOL, "maxiter": 80},
)
values = scaled_values(tuple(best.x[1:]))[0]
say(f"λ₂ √area = {values.min():.5f} and λ₃ √area = {values.max():.5f} after {best.nit} steps")
say("cosine coefficients:", np.round(best.x[1:], 5))
sx.plot(solve(best.x[1:]), chosen.output / "optimal-shape.png")

assert np.ptp(values) < 100 * RTOL
assert values.min() > 2.8 if chosen.small else abs(values.min() - 2.91606) < 1e-5
