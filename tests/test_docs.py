"""Each page's Python blocks run in order. That is slow, and left to ``make examples``."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxlevy as jl

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.examples
@pytest.mark.parametrize("page", [pytest.param(page, id=page.name) for page in PAGES if blocks(page)])
def test_the_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page)))
    run = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_what_the_benchmarks_import_exists():
    for script in (*ROOT.glob("benchmarks/**/*.py"), *ROOT.glob("scripts/*.py")):
        for node in ast.walk(ast.parse(script.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxlevy"):
                module = __import__(node.module, fromlist=[alias.name for alias in node.names])
                assert [alias.name for alias in node.names if not hasattr(module, alias.name)] == [], script


def test_the_interface_page_lists_every_public_name():
    text = (ROOT / "docs" / "interface.md").read_text()
    assert [name for name in jl.__all__ if not re.search(rf"`{name}\b", text)] == []
