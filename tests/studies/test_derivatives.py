import numpy as np
import pytest

import steklov_fx as sx
from steklov_fx.parallel import on_root

STEP = 1e-3


def central_difference(problem_at, count):
    """Of fourth order, so that a step far above the solver's error will do."""
    values = {
        k: sx.solve(problem_at(k * STEP), count=count, rtol=1e-10).values for k in (-2, -1, 1, 2)
    }
    return (8 * (values[1] - values[-1]) - values[2] + values[-2]) / (12 * STEP)


def assert_matches(derivative, reference):
    errors = abs(derivative.values - reference)
    assert errors.max() < 1e-6
    assert (errors <= derivative.estimates + 1e-7).all()
    assert derivative.estimates.max() < 1e-5


def test_shape_derivative_with_a_reentrant_corner_and_every_coefficient():
    vertices = np.array([(-1, -1), (0, -1), (0, 0), (1.2, 0), (1, 1), (-1, 1)])
    motion = np.array([[0.3, -0.2], [0.5, 0.1]])

    def problem_at(t):
        return sx.Steklov(
            sx.shapes.Polygon(
                vertices + t * (vertices @ motion.T + [0.4, 0]), names=list("sssdns")
            ),
            dirichlet="d",
            neumann="n",
            conductivity=[["2 + x*y", 0.3], [0.3, 1]],
            reaction="1 + x^2",
            weight="2 + sin(x + y)",
        )

    spectrum = sx.solve(problem_at(0), count=3)
    derivative = sx.shape_derivative(spectrum, ["0.3*x - 0.2*y + 0.4", "0.5*x + 0.1*y"])
    assert_matches(derivative, central_difference(problem_at, 3))


@pytest.mark.parallel
def test_a_double_value_splits_by_the_eigenvalues_of_its_matrix():
    """Under the normal speed cos 2nθ, the disk's double value n moves by ±n(n + 1/2)."""
    spectrum = sx.solve(sx.Steklov(sx.shapes.Disk()), count=4)
    derivative = sx.shape_derivative(spectrum, "cos(4*atan2(y, x))")
    assert_matches(derivative, [0, 0, 0, -5])
    assert np.linalg.eigvalsh(derivative.matrix(3)) == pytest.approx([-5, 5], abs=1e-6)


def test_raising_the_surface_of_a_cylindrical_tank():
    def problem_at(t):
        section = sx.shapes.Rectangle((0, -0.4), (1, t))
        return sx.Steklov(section, steklov="top", azimuthal_order=1)

    derivative = sx.shape_derivative(sx.solve(problem_at(0), count=2), {"top": 1})
    assert_matches(derivative, central_difference(problem_at, 2))


@pytest.mark.parallel
def test_a_normal_speed_leaves_interfaces_in_place(folder, comm):
    geometry = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 0.5}; Disk(2) = {0, 0, 0, 1};
        Physical Surface("core") = {1}; BooleanDifference(3) = {Surface{2}; Delete;}{Surface{1};};
        Physical Surface("shell") = {3};\n"""
    on_root(comm, lambda: (folder / "coated.geo").write_text(geometry))
    problem = sx.Steklov(folder / "coated.geo", conductivity={"core": 10, "shell": 1})
    spectrum = sx.solve(problem, count=2)

    def first_value(radius):
        echo = 9 / 11 * (0.5 / radius) ** 2
        return (1 + echo) / (1 - echo) / radius

    assert_matches(sx.shape_derivative(spectrum, 1), [0, first_value(1 + 1e-20j).imag * 1e20])
    assert_matches(sx.shape_derivative(spectrum, lambda x: x), -spectrum.values)


def test_weight_derivative():
    def problem_at(t):
        return sx.Steklov(sx.shapes.Ellipse(1.5, 1), weight=f"1 + {t}*exp(x)*y^2")

    derivative = sx.weight_derivative(sx.solve(problem_at(0), count=4), "exp(x)*y^2")
    assert_matches(derivative, central_difference(problem_at, 4))


def test_weight_derivative_of_a_double_value_by_boundary():
    square = sx.shapes.Rectangle((0, 0), (1, 1))

    def values(t):
        weight = {"left": 1 + t, "right": 1, "bottom": 1, "top": 1}
        return sx.solve(sx.Steklov(square, weight=weight), count=3, rtol=1e-11).values

    one_sided = (4 * values(2e-4) - values(4e-4) - 3 * values(0)) / 4e-4
    derivative = sx.weight_derivative(sx.solve(sx.Steklov(square), count=3), {"left": 1})
    assert derivative.values == pytest.approx(one_sided, abs=1e-6)
    assert derivative.matrix(1).shape == (2, 2)


def test_a_jump_in_a_formula_is_refused():
    problem = sx.Steklov(sx.shapes.Rectangle((0, 0), (1, 1)), conductivity="2 if x < 0.5 else 1")
    with pytest.raises(sx.InputError, match=r"conductivity.*jump"):
        sx.shape_derivative(sx.solve(problem, count=2, rtol=1e-2), 1)
