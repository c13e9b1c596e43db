"""Adaptive against uniform refinement in 3D, at the re-entrant edges of the Fichera corner."""

from pathlib import Path

from _demo import options, say

import steklov_fx as sx

EXACT = 0.399052  # the first nonzero value, a double one; from the automatic method, to 1e-6

if __name__ == "__main__":
    chosen = options(__doc__)
    problem = sx.Steklov(sx.read_domain(Path(__file__).parents[1] / "meshes" / "fichera.geo"))
    rtol, size = (3e-3, 0.2) if chosen.small else (1.2e-3, 0.125)
    adaptive = sx.solve(problem, sx.Lagrange(degree=2, mesh_size=1), count=2, rtol=rtol)
    uniform = sx.solve(problem, sx.Lagrange(degree=2, mesh_size=size), count=2)

    say(f"{'':9}{'unknowns':>9} {'λ₁':>10} {'error':>9}")
    for name, step in [*(("adaptive", step) for step in adaptive.history), ("uniform", uniform)]:
        say(f"{name:9}{step.dofs:9,} {step.values[1]:10.7f} {step.values[1] - EXACT:9.2e}")
    error = adaptive.values[1] - EXACT
    say(f"The last adaptive error is estimated as {adaptive.estimates[1]:.2e}")
    assert error <= adaptive.estimates[1] <= 10 * error
    assert adaptive.history[-1].dofs < uniform.dofs
    assert error < uniform.values[1] - EXACT
    sx.plot_history(adaptive, chosen.output / "fichera-errors.png", reference=[0, EXACT])
