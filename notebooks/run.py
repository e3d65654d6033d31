"""Execute notebooks in a scratch folder, with this Python, and leave them unchanged.

pip install ".[notebooks]"
python notebooks/run.py [NOTEBOOK...] [--keep DIR]
"""

import argparse
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(file: Path, keep: Path | None) -> None:
    notebook = nbformat.read(file, as_version=4)
    if any(cell.get("outputs") for cell in notebook.cells):
        raise SystemExit(f"{file} has outputs. Clear them before you commit it.")
    with tempfile.TemporaryDirectory() as scratch:
        NotebookClient(notebook, timeout=900, resources={"metadata": {"path": scratch}}).execute()
    if keep is not None:
        keep.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, keep / file.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "notebooks", nargs="*", type=Path, default=sorted(Path(__file__).parent.glob("*.ipynb"))
    )
    parser.add_argument("--keep", type=Path, metavar="DIR", help="write copies with their outputs here")
    given = parser.parse_args()
    for file in given.notebooks:
        began = time.monotonic()
        execute(file, given.keep)
        print(f"{file.name}: {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
