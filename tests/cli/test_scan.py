import json
import os
import pty
import subprocess
from pathlib import Path

import numpy as np
import pytest
from jsonschema import validate

from tests.support.processes import cli_command, run_cli

SETTINGS = ["--method", "classic", "--warmup", 50, "--jump-bins", 2, "--kink-bins", "none"]
SETTINGS += ["--jump-threshold", 5]
NAME = "pump\x9b2J"


@pytest.fixture
def readings(tmp_path):
    """Two series, of which one jumps at its 100th record; one missing value and one late."""
    noise = np.random.default_rng(1).normal(size=(140, 2))
    rows = [f"{NAME},{t},{a + 50 * (t >= 100)}\nfan,{t},{b}\n" for t, (a, b) in enumerate(noise)]
    path = tmp_path / "readings.csv"
    path.write_text("key,timestamp,value\n" + "".join(rows) + "fan,140,\nfan,3,0\n")
    return path


def test_a_file_and_standard_input_give_the_planted_jump(readings):
    result = run_cli("scan", readings, *SETTINGS)
    assert result.returncode == 0, result.stderr
    [event] = map(json.loads, result.stdout.splitlines())
    schema = Path(__file__).parents[2] / "schemas" / "change-event.schema.json"
    validate(event, json.loads(schema.read_text()))
    assert [event[name] for name in ("key", "type", "direction", "index")] == [
        NAME,
        "jump",
        "up",
        100,
    ]
    assert "1 change in 2 series; observations: 280 used, 1 missing, 1 late" in result.stderr
    assert run_cli("scan", "-", *SETTINGS, input=readings.read_bytes()).stdout == result.stdout


def test_a_terminal_gets_a_table_with_names_escaped(readings):
    screen, terminal = pty.openpty()
    subprocess.run(cli_command("scan", readings, *SETTINGS), stdout=terminal, check=True)
    shown = os.read(screen, 10_000).decode()
    os.close(screen)
    os.close(terminal)
    assert "1970-01-01 00:01:40   jump up" in shown
    assert r"pump\x9b2J" in shown


def test_a_missing_file_is_one_line(tmp_path):
    result = run_cli("scan", "absent.csv", *SETTINGS, cwd=tmp_path)
    assert result.returncode == 2
    assert result.stderr == "error: cannot read absent.csv: No such file or directory\n"
