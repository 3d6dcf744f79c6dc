"""Imports point one way, and light commands stay light."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from floc_stream.cli.main import commands

PACKAGE = Path(__file__).parents[1] / "floc_stream"
LAYERS = [
    {"__main__"},
    {"cli", "__init__"},
    {"worker", "alerting"},
    {"local", "files", "kafka", "prometheus", "web"},
    {"api"},
    {"formats", "report"},
    {"incidents"},
    {"engine"},
    {"detection"},
    {"http_client", "writing"},
    {"settings", "errors", "text", "compiled", "garbage", "kinds", "version"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
HEAVY = {"faust", "mode", "aiokafka", "pyarrow", "matplotlib", "plotly", "pandas"}


def imports():
    """Each importing part of the package, with the dotted name of what it imports."""
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE).with_suffix("").parts
        package = ".".join(["floc_stream", *place[:-1]])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((place[0], alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((place[0], f"{module}.{alias.name}") for alias in node.names)


def parts():
    return {path.relative_to(PACKAGE).with_suffix("").parts[0] for path in PACKAGE.rglob("*.py")}


def test_every_part_has_a_layer():
    assert parts() <= DEPTH.keys()


def test_imports_point_downward_with_no_cycle():
    uses = {part: set() for part in parts()}
    for part, name in imports():
        if name.startswith("floc_stream."):
            used = name.split(".")[1]
            uses[part] |= {used if used in uses else "__init__"} - {part}
    assert "errors" in uses["cli"]
    assert [(part, used) for part in uses for used in uses[part] if DEPTH[used] < DEPTH[part]] == []
    TopologicalSorter(uses).prepare()


def test_imported_modules_exist_and_form_no_cycle():
    uses = {}
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        froms = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        # `from package import module` uses that module too.
        members = {f"{node.module}.{alias.name}" for node in froms for alias in node.names}
        modules = {m for m in members if (PACKAGE.parent / f"{m.replace('.', '/')}.py").exists()}
        uses[module] = {node.module for node in froms} | modules
    assert "floc_stream.engine.events" in uses["floc_stream.engine.summary"]
    TopologicalSorter(uses).prepare()
    # mypy passes over a module that it cannot find.
    own = {name for names in uses.values() for name in names if name.startswith("floc_stream.")}
    assert [name for name in own if name not in uses and f"{name}.__init__" not in uses] == []


def test_only_the_worker_knows_faust():
    assert {part for part, name in imports() if name.split(".")[0] == "faust"} == {"worker"}


SHOW_ALL_HELP = f"""
from floc_stream.cli.main import commands
for command in [[], *([name] for name in {list(commands.commands)})]:
    commands([*command, "--help"], standalone_mode=False)
"""


@pytest.mark.parametrize("code", ["import floc_stream", SHOW_ALL_HELP], ids=["import", "help"])
def test_nothing_heavy_is_loaded(code):
    script = f"{code}\nimport sys; print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    loaded = set(output.splitlines()[-1].split())
    assert "floc_stream" in loaded
    assert not loaded & HEAVY
