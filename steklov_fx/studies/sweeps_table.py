"""The result of a sweep, its CSV file and its plot."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from steklov_fx.files import replacing
from steklov_fx.output.figures import drawing, literal
from steklov_fx.output.text import printable

_LISTS = {"values": "value", "estimates": "estimate", "frequencies": "frequency", "points": "u"}
_NUMBERS = ("integral", "energy", "energy_estimate")
_MOST_LABELS = 12


@dataclass(frozen=True, eq=False)
class Sweep:
    """One row for each point. `columns` is the CSV file, and `keys` names the varied columns.

    A point's `status` is "ok", "inaccurate" where it missed its tolerance, or "failed", where
    its numbers are NaN. Its `message` holds the cause, or the warnings.
    """

    keys: tuple[str, ...]
    columns: Mapping[str, np.ndarray]

    @property
    def values(self) -> np.ndarray:
        """The eigenvalues, with one row for each point."""
        return self._block("value")

    @property
    def estimates(self) -> np.ndarray:
        return self._block("estimate")

    @property
    def frequencies(self) -> np.ndarray:
        return self._block("frequency")

    def _block(self, stem: str) -> np.ndarray:
        found = [column for name, column in self.columns.items() if name.startswith(f"{stem}_")]
        return np.column_stack(found) if found else np.empty((len(self.columns["status"]), 0))


def tabulate(points: Sequence[dict[str, float]], records: Sequence[dict[str, Any]]) -> Sweep:
    """A record is a result's summary, with a status and a message."""

    def numbers(entries: Any) -> np.ndarray:
        return np.array(list(entries), dtype=float)  # None becomes NaN

    columns = {key: numbers(point[key] for point in points) for key in points[0]}
    columns["status"] = np.array([record["status"] for record in records])
    for key, stem in _LISTS.items():
        lists = [record.get(key, []) for record in records]
        for k in range(max(map(len, lists))):
            columns[f"{stem}_{k}"] = numbers(row[k] if k < len(row) else None for row in lists)
    tensors = [record.get("tensor") for record in records]
    for i, j in zip(*np.triu_indices(max(len(tensor or ()) for tensor in tensors)), strict=True):
        columns[f"tensor_{'xyz'[i]}{'xyz'[j]}"] = numbers(t and t[i][j] for t in tensors)
    for key in (*_NUMBERS, "dofs", "seconds"):
        if any(key in record for record in records):
            columns[key] = numbers(record.get(key) for record in records)
    columns["message"] = np.array([record["message"] for record in records])
    return Sweep(tuple(points[0]), columns)


def write_csv(sweep: Sweep, path: Path) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, sweep.columns))
        writer.writerows(map(_cell, row) for row in zip(*sweep.columns.values(), strict=True))


def draw(sweep: Sweep, path: Path) -> None:
    """The results against the first key, with a line for each setting of the other keys."""
    x = sweep.columns[sweep.keys[0]]
    name, curves = "eigenvalue", sweep.values
    if sweep.frequencies.size:
        name, curves = "frequency", sweep.frequencies
    elif "energy" in sweep.columns:
        name, curves = "energy a(u, u)", sweep.columns["energy"][:, None]
    settings: dict[str, list[int]] = {}
    for row in np.argsort(x, kind="stable"):
        setting = ", ".join(f"{key} = {sweep.columns[key][row]:g}" for key in sweep.keys[1:])
        settings.setdefault(setting, []).append(row)
    with drawing(path) as figure:
        axes = figure.subplots()
        for number, (setting, rows) in enumerate(settings.items()):
            for k, curve in enumerate(curves.T):
                label, color = (literal(setting) * (k == 0), number) if setting else (f"{k}", k)
                axes.plot(x[rows], curve[rows], "o-", ms=3, color=f"C{color}", label=label)
        for number, place in enumerate(np.unique(x[sweep.columns["status"] != "ok"])):
            label = "failed or inaccurate" * (number == 0)
            axes.axvline(place, color="tab:red", ls=":", lw=1, label=label)
        axes.set(xlabel=literal(sweep.keys[0]), ylabel=name)
        if x.min() > 0 and x.max() > 3 * np.median(x) and x.max() >= 100 * x.min():
            axes.set_xscale("log")
        axes.grid(alpha=0.3)
        if 1 < len(axes.get_legend_handles_labels()[1]) <= _MOST_LABELS:
            title = None if len(sweep.keys) > 1 else "index"
            figure.legend(loc="outside right upper", frameon=False, title=title, fontsize="small")


def _cell(entry: Any) -> str:
    if not isinstance(entry, str):
        return "" if np.isnan(entry) else repr(float(entry)).removesuffix(".0")
    text = printable(entry)
    # A spreadsheet would run a cell that starts like a formula.
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text
