"""Matplotlib figures that need no display, and leave pyplot's state alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.figure import Figure

from steklov_fx.files import replacing
from steklov_fx.output.targets import PICTURE_SUFFIXES, PathLike, check_target
from steklov_fx.output.text import printable

DPI = 140


@contextmanager
def drawing(path: PathLike, *, size: tuple[float, float] = (6.4, 4.4)) -> Iterator[Any]:
    """A figure of `size` inches, which is saved when the block ends. Call it on one rank."""
    check_target(path, PICTURE_SUFFIXES)
    figure = Figure(figsize=size, dpi=DPI, layout="constrained")
    yield figure
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=DPI, bbox_inches="tight")


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    return printable(text).replace("$", r"\$")
