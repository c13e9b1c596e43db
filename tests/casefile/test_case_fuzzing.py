"""Whatever a case file holds, it is read or it is refused: no other exception gets out."""

import json
from contextlib import suppress
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import CANAL

from steklov_fx.casefile import building, document, geometry, schema
from steklov_fx.casefile.case import make_case
from steklov_fx.errors import InputError

WORDS = [*geometry.SHAPES, *building.METHODS, *building.PROBLEMS, "x", "1/0", "cos(t)", "top", ""]
LEAVES = (
    st.sampled_from(WORDS) | st.integers(-2, 4) | st.integers() | st.floats() | st.booleans()
    | st.text(max_size=8) | st.dates()
)  # fmt: skip
VALUES = st.recursive(
    LEAVES,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=8,
)
PLACES = [(table, key) for table, keys in schema.known_keys().items() for key in keys]
STARTS = [
    document.parse(CANAL),
    {"domain": {"shape": "polygon", "vertices": [[0, 0], [1, 0], [0, 1]]}},
    {"domain": {"shape": "curve", "x": "cos(t)", "y": "sin(t)"}, "method": {"kind": "dg"}},
    {"domain": {"shape": "annulus", "radii": [1, 2]}, "problem": {"kind": "source", "source": 1}},
    {"domain": {"file": __file__}, "cell": {"epsilon": 1, "inclusion": {"shape": "disk"}}},
]


def read(tables):
    case = make_case(Path("case.toml"), "", schema.validate(tables))
    assert 1 <= case.options.get("count", 1) <= 5000


@settings(max_examples=400)
@given(st.sampled_from(STARTS), st.sampled_from(PLACES), VALUES)
def test_any_value_under_any_key(start, place, value):
    tables = table = json.loads(json.dumps(start))
    for name in filter(None, place[0].split(".")):
        table = table.setdefault(name, {})
    table[place[1]] = value
    with suppress(InputError):
        read(tables)


@settings(max_examples=300)
@given(
    st.integers(0, len(CANAL)), st.integers(0, 6), st.text("[]{}=,.\"'\\\n#-_ 09ex\0é", max_size=4)
)
def test_any_slip_of_the_keyboard(position, removed, inserted):
    with suppress(InputError):
        read(document.parse(CANAL[:position] + inserted + CANAL[position + removed :]))
