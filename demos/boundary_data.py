"""The Dirichlet-to-Neumann map of an ellipse, and its modes along the boundary."""

import numpy as np
import scipy.linalg
from _demo import options, say

import steklov_fx as sx

chosen = options(__doc__)
A, B = 2, 1
spectrum = sx.solve(sx.Steklov(sx.shapes.Ellipse(A, B)), count=6 if chosen.small else 30)

dtn = sx.dtn_map(spectrum)
x, y = dtn.points.T
normal = np.array([x / A**2, y / B**2]) / np.hypot(x / A**2, y / B**2)
exact = np.exp(x) * (np.cos(y) * normal[0] - np.sin(y) * normal[1])
miss = abs(dtn("exp(x)*cos(y)") - exact).max()
say(f"{len(x)} points; the flux of exp(x) cos(y) is off by at most {miss:.1e}")
assert miss < 1e-4

dense = scipy.linalg.eigvalsh(dtn.matrix, dtn.mass)[: len(spectrum.values)]
say("lowest values of the dense matrices:", dense[:4].round(9))
assert abs(dense - spectrum.values).max() < 1e-9
dtn.save(chosen.output / "ellipse-dtn.mat")

traces = sx.boundary_traces(spectrum)
traces.save(chosen.output / "ellipse-traces.csv")
traces.plot(chosen.output / "ellipse-traces.png", modes=range(1, 5))
assert np.allclose(np.trapezoid(traces.values**2, traces.arc_length, axis=0), 1, atol=1e-3)
