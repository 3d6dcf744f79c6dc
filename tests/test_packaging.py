"""A built wheel is complete, and works away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with the wheel installed. Its dependencies come from this environment."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    (wheel,) = folder.glob("*.whl")
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-compile"]
    subprocess.run([*install, "--target", folder / "site", wheel], check=True)
    return folder / "site"


def run_outside(installed, *command):
    env = os.environ | {"PYTHONPATH": str(installed)}
    return subprocess.check_output(command, cwd=installed.parent, env=env, text=True)


def test_the_wheel_holds_the_schemas(installed):
    def contents(folder):
        return {path.name: path.read_bytes() for path in folder.glob("*.json")}

    shipped = contents(installed / "floc_stream" / "schemas")
    assert "change-event.schema.json" in shipped
    assert shipped == contents(ROOT / "schemas")


def test_the_wheel_holds_every_module_and_the_licence(installed):
    def modules(folder):
        return {path.relative_to(folder) for path in (folder / "floc_stream").rglob("*.py")}

    assert modules(installed) == modules(ROOT)
    assert (installed / "floc_stream" / "py.typed").exists()
    assert list(installed.glob("*.dist-info/licenses/LICENSE"))


def test_the_installed_command_runs_outside_the_checkout(installed):
    where = "import floc_stream; print(floc_stream.__file__)"
    assert Path(run_outside(installed, sys.executable, "-c", where)).is_relative_to(installed)
    assert "--brokers" in run_outside(installed, installed / "bin" / "floc-stream", "run", "--help")
