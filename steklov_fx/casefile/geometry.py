"""The shape, or the file, that a table names."""

import os
import re
import unicodedata
from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import Any

from steklov_fx.casefile.schema import DomainTable
from steklov_fx.errors import InputError, choices
from steklov_fx.model import checks, shapes
from steklov_fx.model.domain import Domain, read_domain


def _two(value: Any, key: str) -> list[Any]:
    entries = checks.items(value, key)
    if len(entries) != 2:
        raise InputError(f"{key} needs 2 entries, not {len(entries)}")
    return entries


def _ellipse(semi_axes: Any, center: Any = (0, 0)) -> shapes.Shape:
    return shapes.Ellipse(*_two(semi_axes, "semi_axes"), center=center)


def _annulus(radii: Any, center: Any = (0, 0)) -> shapes.Shape:
    return shapes.Annulus(*_two(radii, "radii"), center=center)


# The parameters of each maker are the shape's keys.
SHAPES: dict[str, Callable[..., shapes.Shape]] = {
    "disk": shapes.Disk,
    "ball": shapes.Ball,
    "ellipse": _ellipse,
    "annulus": _annulus,
    "rectangle": lambda corners: shapes.Rectangle(*_two(corners, "corners")),
    "box": lambda corners: shapes.Box(*_two(corners, "corners")),
    "polygon": shapes.Polygon,
    "l-shape": shapes.LShape,
    "curve": shapes.Curve,
    "cusp": shapes.Cusp,
}
_SPELLINGS = {"disc": "disk", "lshape": "l-shape"}


def make_shape(keys: dict[str, Any]) -> shapes.Shape:
    keys = dict(keys)
    if "shape" not in keys:
        raise InputError(f"needs a shape. {choices('', SHAPES)}")
    name = keys.pop("shape")
    name = _SPELLINGS.get(name, name)
    if name not in SHAPES:
        raise InputError(f"shape: there is no shape {name[:80]!r}. {choices(name[:80], SHAPES)}")
    parameters = signature(SHAPES[name]).parameters
    for key in keys:
        if key not in parameters:
            listed = ", ".join(parameters)
            raise InputError(f"{key}: the shape {name} does not use it. Its keys are: {listed}")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in keys:
            raise InputError(f"the shape {name} needs the key {key}")
    return SHAPES[name](**keys)


def make_domain(table: DomainTable, folder: Path) -> Domain:
    keys = table.given("boundaries")
    if table.file is None:
        if table.shape is None:
            raise InputError('needs a shape, as in shape = "disk", or a file')
        return Domain(make_shape(keys)).with_boundaries(table.boundaries)
    for key in keys:
        if key not in ("file", "scale"):
            raise InputError(f"{key}: a domain from a file does not use it. Remove it, or file")
    path = find_file(table.file, folder)
    return read_domain(path, scale=keys.get("scale", 1.0), boundaries=table.boundaries)


def find_file(name: str, folder: Path) -> Path:
    """The file that a case names, also where the name was written for Windows."""
    name = name.strip()
    if not name or "\0" in name:
        raise InputError(f"file: {name[:80]!r} is not the name of a file")
    if os.path.isfile(folder / name):  # noqa: PTH113 - Path.is_file raises on a long name
        return folder / name
    name = name.replace("\\", "/")
    if re.match(r"[A-Za-z]:/", name):
        raise InputError(
            f"file: {name} is on a Windows drive, which this machine does not have. Give the "
            "path from the folder of the case file"
        )
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path.expanduser raises on ~nobody
    found = folder
    for part in path.parts:
        found = _entry(found, part)
    if not os.path.isfile(found):  # noqa: PTH113
        raise InputError(
            f"file: there is no file {os.path.normpath(folder / path)[:500]}. A path starts "
            "from the folder of the case file"
        )
    return found


def _entry(folder: Path, name: str) -> Path:
    """The entry of that name, or the only one that differs in letter case or Unicode form."""

    def plain(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    try:
        if (folder / name).exists():
            return folder / name
        alike = [entry for entry in folder.iterdir() if plain(entry.name) == plain(name)]
    except OSError:
        alike = []
    return alike[0] if len(alike) == 1 else folder / name
