"""The manual's Python blocks run and print what the page says, and its links lead somewhere."""

import inspect
import re
from pathlib import Path

import pytest

import steklov_fx as sx

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block of code, and the block of kind "output" that may follow it.
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```\n(?:\n```output\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda path: path.stem
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, output in EXAMPLE.findall(page.read_text()):
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        assert not output or printed == output


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+)(?:#[^)]*)?\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", sx.__all__)
def test_the_python_page_has_each_public_name_with_its_parameters(name):
    page = (ROOT / "docs" / "python.md").read_text()
    assert re.search(rf"(`|sx\.){name}\b", page)
    if inspect.isfunction(function := getattr(sx, name)) and name != "listening":
        calls = re.findall(rf"\b{name}\(([^`]*)`", page)
        wanted = set(inspect.signature(function).parameters)
        assert any(wanted <= set(re.findall(r"\w+", call)) for call in calls)
