"""Saving a result to one file, and loading it on any number of ranks."""

from dataclasses import fields
from importlib import import_module
from typing import Any

import numpy as np

from steklov_fx.errors import InputError
from steklov_fx.model.results import Solution, Spectrum, Step
from steklov_fx.output import archive
from steklov_fx.output.subject import fields_of
from steklov_fx.output.targets import PathLike
from steklov_fx.parallel import world

# A file names a kind of field, and never a module.
FIELD_KINDS = {
    "element": "steklov_fx.fem.field:ElementField",
    "legendre": "steklov_fx.formulations.legendre_field:LegendreField",
    "cusp": "steklov_fx.formulations.cusp_field:CuspField",
    "multiscale": "steklov_fx.homogenization.multiscale_field:MultiscaleField",
    "corrector": "steklov_fx.homogenization.corrector_field:CorrectorField",
}
_RESULT_KINDS: dict[str, Any] = {"spectrum": Spectrum, "solution": Solution}
_STORED_APART = ("problem", "method", "modes", "u", "history")


def save(result: Spectrum | Solution, path: PathLike) -> None:
    """Write a result with its fields. If that fails, an earlier file stays whole."""
    if not isinstance(result, Spectrum | Solution):
        raise InputError(f"save takes a result of solve, not {type(result).__name__}")
    stored = fields_of(result)
    names = [entry.name for entry in fields(result) if entry.name not in _STORED_APART]
    entries = {name: getattr(result, name) for name in names}
    arrays = [name for name in names if isinstance(entries[name], np.ndarray)]
    with archive.create(path, stored[0].comm) as writer:
        for name in arrays:
            writer.array(name, entries.pop(name))
        for name in ("versions", "far_field"):
            if entries.get(name) is not None:
                entries[name] = dict(entries[name])
        contents = {
            "kind": "spectrum" if isinstance(result, Spectrum) else "solution",
            "field_kind": stored[0].kind,
            "arrays": arrays,
            "entries": entries,
            "history": [vars(step) for step in result.history],
        }
        writer.note("result", contents)
        type(stored[0]).store(stored, writer.section("fields"))


def load(path: PathLike, *, comm: Any = None) -> Spectrum | Solution:
    """A saved result, with its fields spread over `comm`: by default, all ranks."""
    with archive.opened(path, world() if comm is None else comm) as reader:
        contents = reader.note("result")
        kind = _RESULT_KINDS[contents["kind"]]
        entries = contents["entries"] | {name: reader.array(name) for name in contents["arrays"]}
        entries["warnings"] = tuple(entries["warnings"])
        history = tuple(
            Step(**step | {key: np.array(step[key], float) for key in ("values", "estimates")})
            for step in contents["history"]
        )
        restored = _field_class(contents["field_kind"], path).restore(reader.section("fields"))
        if kind is Solution:
            return Solution(**entries, history=history, u=restored[0])
        if len(restored) != len(entries["values"]):
            raise ValueError("it does not hold one mode for each value")
        return Spectrum(**entries, history=history, modes=tuple(restored))


def _field_class(kind: str, path: PathLike) -> Any:
    if kind not in FIELD_KINDS:
        raise InputError(
            f"{path} holds fields of the kind {kind[:40]!r}, which this steklov-fx does not know. "
            "Upgrade steklov-fx"
        )
    module, name = FIELD_KINDS[kind].split(":")
    return getattr(import_module(module), name)
