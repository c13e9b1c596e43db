import numpy as np
import pytest
from PIL import Image

import steklov_fx as sx


def names_at(cell, *place):
    regions, labels = cell.pixel_regions
    return {name for name, held in labels.regions.items() if regions[place] in held}


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P"])
def test_a_picture_is_the_cell_as_it_is_seen(tmp_path, mode):
    seen = np.zeros((2, 3), dtype=np.uint8)
    seen[0, 2] = 255  # the upper right corner
    Image.fromarray(seen).convert(mode).save(tmp_path / "cell.PNG")
    cell = sx.Cell(file=tmp_path / "cell.PNG")
    assert cell.pixel_regions[0].shape == (3, 2)
    assert names_at(cell, 2, 1) == {"255", "white", "#ffffff"}
    assert names_at(cell, 2, 0) == names_at(cell, 0, 1) == {"0", "black", "#000000"}


def test_colours_and_array_values_name_their_regions(tmp_path):
    Image.fromarray(np.array([[[255, 0, 16], [7, 7, 7]]], np.uint8)).save(tmp_path / "c.png")
    assert names_at(sx.Cell(file=tmp_path / "c.png"), 0, 0) == {"#ff0010"}
    np.save(tmp_path / "c.npy", np.arange(8).reshape(2, 2, 2) / 2)
    cell = sx.Cell(file=tmp_path / "c.npy")
    assert cell.dimension_in(None) == 3
    assert (names_at(cell, 1, 0, 0), names_at(cell, 0, 0, 1)) == ({"2"}, {"0.5"})


def test_broken_files_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}, {}]]), allow_pickle=True)
    (tmp_path / "text.png").write_text("no picture")
    for name, words in {"objects.npy": "array", "text.png": "PNG", "none.png": "no file"}.items():
        with pytest.raises(sx.InputError, match=words):
            sx.Cell(file=tmp_path / name)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"pixels": [1, 2]}, "2D or 3D"),
        ({"pixels": [[1, 2], [3]]}, "same length"),
        ({"pixels": [[1, np.nan]]}, "NaN"),
        ({"pixels": np.arange(10_000).reshape(100, 100)}, "segment"),
        ({"conductivity": {"matrix": 1}}, "needs regions"),
        ({"inclusion": sx.shapes.Ball(0.2), "dimension": 2}, "inclusion has dimension 3"),
        ({"conductivity": "2 + z", "inclusion": sx.shapes.Disk(0.2)}, "uses z"),
        ({"inclusion": sx.shapes.Disk(0.2), "pixels": [[0]]}, "only one"),
    ],
)
def test_a_cell_that_cannot_be_is_refused(given, words):
    with pytest.raises(sx.InputError, match=words):
        sx.Cell(**given)
