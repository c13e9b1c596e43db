"""Pictures of modes, solutions and meshes. PyVista draws, and Matplotlib lays out and labels."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyvista
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from steklov_fx.errors import InputError
from steklov_fx.model.fields import Window
from steklov_fx.model.results import Spectrum
from steklov_fx.output import rendering
from steklov_fx.output.figures import DPI, drawing, literal
from steklov_fx.output.scenes import Scene, scene_of
from steklov_fx.output.subject import checked_window, chosen_modes, fields_of
from steklov_fx.output.targets import PICTURE_SUFFIXES, PathLike, check_target
from steklov_fx.output.text import supported_digits
from steklov_fx.parallel import on_root, together

_SIGNED, _UNSIGNED = "RdBu_r", "viridis"


def plot(
    subject: Any,
    path: PathLike,
    *,
    window: Window | None = None,
    modes: Iterable[int] | None = None,
    titles: Iterable[str] | None = None,
) -> None:
    """Draw a result, a field or a list of fields, to a PNG, JPEG, PDF or SVG file.

    `modes` chooses among the fields, by default the first 12, and `titles` has one for each
    that is drawn. `window` zooms in on a box. A body is shown from outside, or in slices where
    the field vanishes on its boundary.
    """
    fields = fields_of(subject)
    comm, window = fields[0].comm, checked_window(window, fields[0].dimension)
    chosen = chosen_modes(modes, len(fields))
    names = [_title(subject, k) for k in chosen] if titles is None else list(map(literal, titles))
    if len(names) != len(chosen):
        raise InputError(f"titles: give one for each of the {len(chosen)} fields that are drawn")
    on_root(comm, lambda: check_target(path, PICTURE_SUFFIXES))
    are_modes = isinstance(subject, Spectrum)
    images, scales = [], []
    with ExitStack() as stack:
        camera = None
        for k in chosen:
            scene = scene_of(fields[k], window)
            with together(comm):
                if comm.rank == 0:
                    camera = camera or stack.enter_context(rendering.camera(_pixels(len(chosen))))
                    scales.append(_scale(scene, signed=are_modes))
                    images.append(_field_image(camera, scene, scales[-1]))
    on_root(comm, lambda: _lay_out(path, images, names, scene, window, scales, are_modes))


def plot_mesh(subject: Any, path: PathLike, *, window: Window | None = None) -> None:
    """Draw the mesh of a result or a field, with its curved cells. `window` zooms in on a box."""
    field = fields_of(subject)[0]
    window = checked_window(window, field.dimension)
    on_root(field.comm, lambda: check_target(path, PICTURE_SUFFIXES))
    scene = scene_of(field, window, sliced=False)
    if not scene.is_mesh:
        raise InputError(f"cannot draw {path}: a {field.kind} field does not live on one mesh")

    def draw() -> None:
        with rendering.camera(_pixels(1)) as camera:
            light = rendering.LIGHT if field.dimension == 3 else {"lighting": False}
            for skin in scene.skins:
                camera.add(
                    rendering.triangles(skin.points, skin.triangles), color="#e3ecf5", **light
                )
                rims = rendering.paths(skin.points, skin.rims)
                rims.points += _lift(field.dimension)
                width = 2 if scene.cells < 5000 else 1
                camera.add(rims, color="#1f3550", line_width=width, lighting=False)
            image = camera.shoot(scene.extent)
        _lay_out(path, [image], [f"{scene.cells:,} cells"], scene, window, [], False)

    on_root(field.comm, draw)


def _title(subject: Any, index: int) -> str:
    if not isinstance(subject, Spectrum):
        return ""
    value, estimate = subject.values[index], subject.estimates[index]
    digits = supported_digits(value, np.fmax(estimate, 5e-7 * abs(value))).replace("-", "−")
    zero = abs(value) <= np.fmax(estimate, 1e-12 * np.abs(subject.values).max())
    return rf"$\lambda_{{{index}}}$ = {0 if zero else digits}"


def _pixels(panels: int) -> int:
    """Twice the size on the page, which smooths the edges."""
    return round(2 * DPI * _inches(panels))


def _inches(panels: int) -> float:
    return 6.0 if panels == 1 else 3.6 if panels <= 4 else 2.5


def _lift(dimension: int) -> np.ndarray:
    """A step toward the viewer, which keeps lines in front of the faces that they lie on."""
    return 1e-3 * np.array(rendering.FRONT if dimension == 3 else (0, 0, 1))


def _scale(scene: Scene, *, signed: bool) -> Any:
    """The colours of the values that are in view."""
    surfaces = scene.slices if scene.hollow else scene.skins + scene.slices
    inside = [s.values[(np.abs(s.points) <= scene.extent / 1.999).all(axis=1)] for s in surfaces]
    values = np.concatenate([np.empty(0), *inside])
    if not np.isfinite(values).any():
        values = np.concatenate([[0.0], *(surface.values for surface in surfaces)])
    low, high = np.nanmin(values), np.nanmax(values)
    peak = max(-low, high) or 1.0
    if signed or min(-low, high) > 0.05 * peak or high - low <= 1e-9 * peak:
        return ScalarMappable(Normalize(-peak, peak), _SIGNED)
    return ScalarMappable(Normalize(low, high), _UNSIGNED)


def _field_image(camera: rendering.Camera, scene: Scene, scale: Any) -> np.ndarray:
    body = len(scene.extent) == 3
    style = {"cmap": scale.cmap, "clim": (0, 1), "n_colors": 255}
    for surface in scene.slices if scene.hollow else scene.skins + scene.slices:
        known = np.isfinite(surface.values)[surface.triangles].all(axis=1)
        data = rendering.triangles(surface.points, surface.triangles[known])
        data.point_data["u"] = np.asarray(scale.norm(np.nan_to_num(surface.values)))
        light = rendering.LIGHT if body else {"lighting": False}
        camera.add(rendering.cropped(data, scene.extent), scalars="u", **style, **light)
    if scene.hollow:
        frame = pyvista.Box(np.outer(scene.extent, (-0.5, 0.5)).ravel()).outline()
        camera.add(frame, color="gray", line_width=2)
    return camera.shoot(scene.extent)


def _lay_out(
    path: PathLike,
    images: list[np.ndarray],
    titles: list[str],
    scene: Scene,
    window: Window | None,
    scales: list[Any],
    are_modes: bool,
) -> None:
    count, side = len(images), _inches(len(images))
    aspect = images[0].shape[0] / images[0].shape[1]
    columns = _columns(count, aspect)
    rows = math.ceil(count / columns)
    measured = len(scene.extent) == 2 and (window is not None or count == 1)
    own_bars = bool(scales) and not are_modes
    width = max(side * min(1, 1 / aspect), 1.5) + 0.15 + 0.6 * measured + 0.9 * own_bars
    height = side * min(1, aspect) + 0.4 + 0.3 * measured
    size = (columns * width + 1.0 * are_modes, max(rows * height, 2.2))
    with drawing(path, size=size) as figure:
        panels = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
        for axes, image, title in zip(panels, images, titles, strict=True):
            _show(axes, image, scene, measured)
            axes.set_title(title, fontsize=11)
        for axes, scale in zip(panels, scales * own_bars, strict=False):
            figure.colorbar(scale, ax=axes, shrink=0.8)
        if are_modes:
            bar = figure.colorbar(
                ScalarMappable(Normalize(-1, 1), _SIGNED), ax=panels, ticks=(-1, 0, 1),
                shrink=min(0.9, 3 / size[1]), aspect=25, pad=0.02,
            )  # fmt: skip
            bar.set_label("mode / its largest size")


def _columns(count: int, aspect: float) -> int:
    """The number that fills the last row, and makes the page a little wider than high."""

    def flaw(columns: int) -> float:
        rows = math.ceil(count / columns)
        shape = columns / (rows * np.clip(aspect + 0.15, 0.3, 2))
        return abs(math.log(shape / 1.4)) + 0.3 * (rows * columns - count)

    return min(range(1, count + 1), key=flaw)


def _show(axes: Any, image: np.ndarray, scene: Scene, measured: bool) -> None:
    limits = None
    if measured:
        center, sides = scene.bounds.mean(axis=0), np.ptp(scene.bounds, axis=0)
        limits = (center[:, None] + np.outer(sides, (-0.5, 0.5)) * rendering.MARGIN).ravel()
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=5)
    else:
        axes.set_axis_off()
    axes.imshow(image, extent=limits)
    cover = image[..., 3]
    if cover.min() < 128 < cover.max() and not scene.hollow:
        origin = "upper" if measured else None
        axes.contour(cover, [128], colors="0.25", linewidths=0.6, extent=limits, origin=origin)
