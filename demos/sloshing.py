"""Frequencies and sloshing masses of a cylindrical tank, on its meridian section and in 3D."""

from pathlib import Path

import numpy as np
from _demo import options, say
from scipy.special import jnp_zeros

import steklov_fx as sx

chosen = options(__doc__)
RADIUS, DEPTH, GRAVITY, WATER = 0.5, 0.5, 9.81, 1000

section = sx.shapes.Rectangle((0, -DEPTH), (RADIUS, 0))
spectrum = sx.solve(sx.Steklov(section, steklov="top", azimuthal_order=1, gravity=GRAVITY), count=4)
masses = sx.sloshing_masses(spectrum, density=WATER)
roots = jnp_zeros(1, 4)
exact = 2 * np.pi * WATER * RADIUS**3 * np.tanh(roots * DEPTH / RADIUS) / (roots * (roots**2 - 1))

say(f"A cylinder with {masses.liquid:.1f} kg of water")
say(f"{'mode':>4} {'Hz':>11} {'kg':>13} {'estimate':>9} {'closed form':>13}")
for k, frequency in enumerate(spectrum.frequencies):
    mass, estimate = masses.values[k], masses.estimates[k]
    say(f"{k:4} {frequency:11.8f} {mass:13.8f} {estimate:9.1e} {exact[k]:13.8f}")
assert (abs(masses.values - exact) <= masses.estimates).all()
sx.plot(spectrum, chosen.output / "sloshing-section.png")

if not chosen.small:
    file = Path(__file__).parents[1] / "meshes" / "upright-tank.geo"
    whole = sx.solve(
        sx.Steklov(sx.read_domain(file, scale=RADIUS), steklov="surface"), count=6, rtol=1e-5
    )
    in_3d = sx.sloshing_masses(whole, density=WATER)
    say(f"In 3D the first, double mode carries {in_3d.values[1]:.5f} kg")
    assert abs(in_3d.values[1] - exact[0]) <= in_3d.estimates[1]
    sx.plot(whole, chosen.output / "sloshing-3d.png")
