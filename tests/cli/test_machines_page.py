"""The example of docs/machines.md gives what that page says."""

import json
import subprocess
import sys

from tests.support import pages
from tests.support.processes import run_cli

PAGE = pages.ROOT / "docs/machines.md"


def test_the_suggested_flags_page_for_the_two_faults(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with (tmp_path / "pumps.csv").open("w") as table:
        subprocess.run([sys.executable, pages.ROOT / "examples/pumps.py"], stdout=table, check=True)
    plain, in_context = (run_cli(*command.arguments) for command in pages.commands(PAGE))
    advice, faults = (block.text.splitlines() for block in pages.blocks(PAGE, "text"))

    assert set(advice) < set(plain.stderr.splitlines())
    assert plain.stdout.count('"severity":"critical","reached"') > 50
    paged = [each for each in map(json.loads, in_context.stdout.splitlines()) if each["pages"]]
    assert len(paged) == 3
    # The words are held, and not the estimates' last digits.
    assert [each["summary"].split()[:2] for each in paged[1:]] == [f.split()[:2] for f in faults]
