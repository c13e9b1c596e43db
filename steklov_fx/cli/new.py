"""The `new` command."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Literal

from steklov_fx.cli.terminal import remark
from steklov_fx.errors import InputError
from steklov_fx.files import replacing


def new(
    file: Path = Path("case.toml"),
    /,
    *,
    kind: Literal["steklov", "sloshing", "composite", "source", "biharmonic"] = "steklov",
) -> None:
    """Write a commented case file to start from.

    Parameters
    ----------
    file
        The file to write. It must not exist yet.
    kind
        The example to write.
    """
    if os.path.lexists(file):
        raise InputError(f"{file} exists already. Choose another name, or remove it")
    template = files("steklov_fx.cli").joinpath("templates", f"{kind}.toml")
    with replacing(file) as scratch:
        scratch.write_bytes(template.read_bytes())
    remark(f"Wrote {file}. Edit it, and then run: steklov-fx solve {file}")
