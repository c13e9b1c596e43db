"""Periodic cells whose effective tensors are known."""

import numpy as np

import steklov_fx as sx

# The medium of Versieux and Sarkis, and its tensor from another code.
SMOOTH = sx.Cell(
    conductivity="(2 + 1.8*sin(2*pi*x)) / (2 + 1.8*cos(2*pi*y))"
    " + (2 + sin(2*pi*y)) / (2 + 1.8*sin(2*pi*x))"
)
SMOOTH_TENSOR = np.diag([3.946496219918, 3.341601662015])


def with_inclusion(shape, conductivity, **more):
    return sx.Cell(inclusion=shape, conductivity={"matrix": 1, "inclusion": conductivity}, **more)


def disks(radius, conductivity):
    """The series of Perrins, McKenzie and McPhedran. It has 7 digits up to a radius of 1/4."""
    f, t = np.pi * radius**2, (1 + conductivity) / (1 - conductivity)
    return 1 - 2 * f / (
        t + f - 0.305827 * f**4 * t / (t**2 - 1.402958 * f**8) - 0.013362 * f**8 / t
    )
