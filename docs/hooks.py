"""MkDocs hooks for the site's pages that are not files in docs/: the README, the notebooks and the API reference."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import jaxlevy

ROOT = Path(__file__).parents[1]
EXECUTED = ROOT / "build" / "notebooks"  #: where ``make docs`` leaves the notebooks with their outputs


def on_files(files: Files, config: Any) -> Files:
    pages = {"index.md": _moved("README.md"), "contributing.md": _moved("CONTRIBUTING.md"), "api.md": _api()}
    for source in ROOT.glob("notebooks/*.ipynb"):
        file = EXECUTED / source.name if (EXECUTED / source.name).exists() else source
        cells = json.loads(file.read_text(encoding="utf-8"))["cells"]
        pages[f"notebooks/{source.stem}.md"] = "\n\n".join(text for cell in cells for text in _cell(cell))
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links that leave docs/ in the repository stay inside the site."""
    markdown = re.sub(r"\]\(\.\./(notebooks/[\w-]+)\.ipynb\)", r"](\1.md)", markdown)
    return re.sub(r"\]\((\.\./)?CONTRIBUTING\.md\)", "](contributing.md)", markdown)


def _moved(name: str) -> str:
    return (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")


def _api() -> str:
    assumed = str(jaxlevy.__doc__).partition("The docstrings' examples")[2]
    entries = (f"::: {getattr(jaxlevy, name).__module__}.{name}" for name in jaxlevy.__all__)
    opening = f"Each name is an attribute of `jaxlevy`. The examples{assumed}"
    return "\n\n".join(["# API reference", opening, *entries])


def _cell(cell: dict[str, Any]) -> Iterator[str]:
    source = "".join(cell["source"])
    yield f"```python\n{source}\n```" if cell["cell_type"] == "code" else source
    for output in cell.get("outputs", ()):
        shown = output.get("data", {"text/plain": output.get("text", "")})
        if "image/png" in shown:
            yield f"![The cell's picture](data:image/png;base64,{''.join(''.join(shown['image/png']).split())})"
        elif text := "".join(shown.get("text/plain", "")).rstrip():
            yield f"```text\n{text}\n```"
