"""What users' programs and scripts rely on: signatures and flags as released, and types."""

import ast
import functools
import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import jaxlevy as jl
from jaxlevy.cli import app

ROOT = Path(__file__).parents[1]
RELEASES = {
    file.stem[10:]: json.loads(file.read_text()) for file in sorted(ROOT.glob("tests/stored/interface-*"))
}
#: These defaults became None, which leaves the choice to the data.
NOW_CHOSEN = {("fit_multilevel", "levels"), ("multilevel", "--levels"), ("demo", "--method")}


def released(kind):
    return [
        pytest.param(name, then, id=f"{version} {name}")
        for version, interface in RELEASES.items()
        for name, then in interface[kind].items()
    ]


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


@pytest.mark.parametrize(("name", "signature"), released("signatures"))
def test_a_released_call_still_means_the_same(name, signature):
    public = functools.reduce(getattr, name.split("."), jl)
    if isinstance(public, type) and issubclass(public, Warning):
        assert issubclass(public, UserWarning)
        return
    then = [[key, kind, "None" if (name, key) in NOW_CHOSEN else default] for key, kind, default in signature]
    now = parameters(public)
    positional = [row for row in then if row[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert [row for row in then if row not in now] == []
    assert [row for row in now if row not in then and row[2] is None] == []


@pytest.mark.parametrize(("command", "flags"), released("flags"))
def test_a_released_command_keeps_its_flags_and_their_defaults(command, flags):
    options = typer.main.get_command(app).commands[command].params
    now = {option.opts[0]: str(None if option.required else option.default) for option in options}
    then = {flag: "None" if (command, flag) in NOW_CHOSEN else x for flag, x in flags.items()}
    assert {flag: now.get(flag) for flag in then} == then
    assert {option.opts[0] for option in options if option.required} <= then.keys()


def test_type_checkers_are_shown_every_public_name():
    """A stub exports only what it imports as ``name as name``. The API reference looks in each name's module."""
    stub = ast.parse(Path(jl.__file__).with_suffix(".pyi").read_text())
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    shown = {name.asname: f"jaxlevy.{node.module}" for node in imports for name in node.names}
    assert shown == {name: getattr(jl, name).__module__ for name in jl.__all__}
    assert (Path(jl.__file__).parent / "py.typed").exists()


def documented():
    """Every exported callable, and each method of an exported class that the manual calls by name."""
    manual = " ".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    for name in jl.__all__:
        public = getattr(jl, name)
        if not (isinstance(public, type) and issubclass(public, Warning)):
            yield pytest.param(public, id=name)
        for key, method in vars(public).items() if isinstance(public, type) else ():
            if inspect.isfunction(method) and method.__doc__ and re.search(rf"[.`]{key}\(", manual):
                yield pytest.param(method, id=f"{name}.{key}")


@pytest.mark.parametrize("public", list(documented()))
def test_a_public_docstring_gives_every_argument_and_the_result(public):
    text = inspect.getdoc(public)
    sections = "".join(re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", text, re.MULTILINE))
    listed = {
        name
        for row in re.findall(r"^    ([\w*, ]+):", sections, re.MULTILINE)
        for name in re.findall(r"\w+", row)
    }
    signature = inspect.signature(public)
    assert {name for name in signature.parameters if name != "self" and name[0] != "_"} <= listed
    if inspect.isfunction(public) and signature.return_annotation is not None:
        assert text.startswith("Return ") or "\nReturns:\n" in text


@pytest.mark.slow
def test_mypy_finds_a_wrong_argument_and_a_wrong_name():
    program = (
        "import jaxlevy as jl\njl.default_model(jl.Observations([0.1]))\njl.default_model('a.csv')\njl.fitt"
    )
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--config-file=", "-c", program]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = [line for line in output.splitlines() if ": error:" in line]
    assert len(errors) == 2, output
    assert 'expected "Observations"' in errors[0] and "fitt" in errors[1]


@pytest.mark.slow
def test_help_takes_under_three_tenths_of_a_second(tmp_path):
    """Of processor time, which other tests beside this one hardly change. The first run compiles the modules."""
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(tmp_path), "PYTHONDONTWRITEBYTECODE": ""}

    def seconds():
        before = os.times()
        command = [sys.executable, "-m", "jaxlevy", "--help"]
        assert b"analyze" in subprocess.check_output(command, cwd=ROOT, env=environment)
        return sum(os.times()[2:4]) - sum(before[2:4])

    assert any(seconds() < 0.3 for _ in range(20))
