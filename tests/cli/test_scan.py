import json
import os
import pty
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from jsonschema import validate

from floc_stream.cli.main import commands
from tests.support.processes import cli_command, run_cli

SETTINGS = ["--method", "classic", "--warmup", 50, "--jump-bins", 2, "--kink-bins", "none"]
SETTINGS += ["--jump-threshold", 5]
NAME = "pump\x9b2J"
TERMINAL = {"TERM": "xterm", "COLUMNS": "100"}


def scan(*arguments, input=None):
    return CliRunner().invoke(commands, list(map(str, ["scan", *arguments, *SETTINGS])), input)


@pytest.fixture
def readings(tmp_path):
    """Two series, of which one jumps at its 100th record; one missing value and one late."""
    noise = np.random.default_rng(1).normal(size=(140, 2))
    rows = [f"{NAME},{t},{a + 50 * (t >= 100)}\nfan,{t},{b}\n" for t, (a, b) in enumerate(noise)]
    path = tmp_path / "readings.csv"
    path.write_text("key,timestamp,value\n" + "".join(rows) + "fan,140,\nfan,3,0\n")
    return path


def test_a_file_and_standard_input_give_the_planted_jump(readings):
    result = scan(readings)
    assert result.exit_code == 0, result.stderr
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
    assert scan("-", input=readings.read_bytes()).stdout == result.stdout


def test_a_terminal_gets_a_table_with_names_escaped(readings):
    screen, terminal = pty.openpty()
    command = cli_command("scan", readings, *SETTINGS)
    environment = os.environ | TERMINAL
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        output = b""
        with suppress(OSError):  # How Linux ends a terminal's output.
            while chunk := os.read(screen, 4096):
                output += chunk
    os.close(screen)
    shown = output.decode()
    assert process.returncode == 0
    assert "1970-01-01 00:01:40  ■ jump up" in shown
    assert r"pump\x9b2J" in shown
    assert "reading" in shown


def test_a_missing_file_is_one_line(tmp_path):
    result = run_cli("scan", "absent.csv", *SETTINGS, cwd=tmp_path)
    assert result.returncode == 2
    assert result.stderr == "error: cannot read absent.csv: No such file or directory\n"


def test_skipped_rows_and_ignored_series_are_counted(readings, tmp_path):
    readings.write_text(readings.read_text() + "Total,,7\n")
    config = tmp_path / "floc.toml"
    config.write_text('[[rules]]\nmatch = "fan"\nignore = true\n')
    result = scan(readings, "--config", config)
    skipped, summary = result.stderr.splitlines()
    assert skipped.startswith("skipped 1 unreadable row, at line 284:")
    assert summary.endswith("140 used, 0 missing, 0 late, 142 ignored")


def test_series_that_were_too_short_to_be_watched_are_counted(tmp_path):
    rows = [
        f"{key},{second},1.5" for key, count in (("a", 12), ("b", 90)) for second in range(count)
    ]
    (tmp_path / "short.csv").write_text("\n".join(["key,timestamp,value", *rows]))
    assert "1 series was too short to be watched" in run_cli("scan", tmp_path / "short.csv").stderr
