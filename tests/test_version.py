"""Every place that shows the release's number shows the same one."""

import re
from importlib.metadata import version
from pathlib import Path

import floc_stream
from tests.support.processes import run_cli

ROOT = Path(__file__).parents[1]


def test_the_package_and_the_command():
    assert version("floc-stream") == floc_stream.__version__
    assert run_cli("--version").stdout.split()[-1] == floc_stream.__version__


def test_the_images_tags_and_the_upgrading_page():
    files = [path for folder in ("deploy", "docs") for path in (ROOT / folder).rglob("*.*")]
    files = [path for path in files if path.suffix in (".md", ".yaml")]
    texts = [path.read_text() for path in (*files, ROOT / "deploy" / "docker" / "Dockerfile")]
    assert set(re.findall(r"floc-stream:(\d[\d.]*\d)", "".join(texts))) == {floc_stream.__version__}
    assert f"## {floc_stream.__version__}" in (ROOT / "docs" / "upgrading.md").read_text()
