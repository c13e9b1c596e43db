"""The sloshing frequencies of an upright round tank against its fill level, by a sweep.

    ./run mpirun -n 2 python demos/fill_level.py

The ranks share the levels. The closed form is λ = k tanh(k h), where J₁′(k R) = 0.
"""

from pathlib import Path

import numpy as np
from _demo import is_root, options, say
from matplotlib.figure import Figure
from scipy.special import jnp_zeros

import steklov_fx as sx

RADIUS, GRAVITY = 0.5, 9.81  # as in the case file

chosen = options(__doc__)
levels = np.array([0.15, 0.6]) if chosen.small else np.linspace(0.025, 0.8, 32).round(3)
table = chosen.output / "fill_level_sweep.csv"
tank = Path(__file__).parent / "cases" / "tank.toml"
result = sx.sweep(tank, vary={"domain.corners.1.1": levels}, output=table)

wavenumbers = jnp_zeros(1, 3) / RADIUS
values = wavenumbers * np.tanh(np.outer(levels, wavenumbers))
frequencies = np.sqrt(GRAVITY * values) / (2 * np.pi)

say("level / m   frequencies / Hz                 largest relative error")
for level, found, exact in zip(levels, result.frequencies, frequencies, strict=True):
    error = np.abs(found / exact - 1).max()
    say(f"{level:9.3f}  ", *(f"{frequency:.8f}" for frequency in found), f"{error:.1e}")

if is_root():
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.plot(levels, frequencies, color="0.6", label=["closed form", "", ""])
    axes.plot(levels, result.frequencies, "o", ms=4, label=["first", "second", "third"])
    axes.set(xlabel="fill level / m", ylabel="frequency / Hz", xlim=0, ylim=0)
    axes.legend(frameon=False)
    figure.savefig(chosen.output / "fill_level.png", dpi=140)
say(f"Wrote {table} and fill_level.png")

assert (result.columns["status"] == "ok").all()
assert (np.abs(result.values - values) <= result.estimates + 1e-14 * values).all()
assert np.allclose(result.frequencies, frequencies, rtol=1e-8, atol=0)
