"""All solvers and factorizations. It knows no form and no mesh."""
