"""Problems on the cusp, and their values from an independent spectral computation."""

import steklov_fx as sx

REFERENCE_RTOL = 2e-10
REFERENCE = {
    1.1: [0.9384343834, 3.29069371313, 5.41949540778, 7.61258526959, 9.80821297699, 12.00818644289],
    1.4: [0.7903404799, 2.70090170508, 4.63468707647, 6.54519740167, 8.52788177634, 10.5355942728],
    1.9: [0.41675428978, 0.70518824767, 1.03370243742, 1.40481000213, 1.817765174, 2.27061069163],
}


def papers_problem(exponent, **coefficients):
    return sx.Steklov(sx.shapes.Cusp(exponent), steklov="curve", dirichlet="right", **coefficients)


def with_profile(exponent, flux_over_value, **coefficients):
    """A mode u(y) with the eigenvalue 1, given a u′/u. The straight sides have no flux."""
    weight = f"({flux_over_value}) / sqrt(1 + ({exponent} * x^({exponent} - 1))^2)"
    return sx.Steklov(sx.shapes.Cusp(exponent), steklov="curve", weight=weight, **coefficients)


def best_effort(problem, method=None, **options):
    try:
        return sx.solve(problem, method, **options)
    except sx.ToleranceError as error:
        return error.result
