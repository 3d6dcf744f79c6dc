"""Common mistakes end in one line, with no traceback."""

import os
import sys
from pathlib import Path

import pytest

from floc_stream.cli.main import commands, main


@pytest.fixture
def status_of(monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["floc-stream", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or 0

    return run


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["scna"], "scna"),
        (["scan", "a.csv", "--warmpu", "30"], "--warmup"),
        (["scan", "a.csv", "--warmup"], "requires an argument"),
        (["scan", "no-such.csv"], "No such file"),
        (["send", "--topic", "t"], "FILE"),
        (["tail", "--\x1b[2J"], "No such option"),
        *(([name, "--config", "no-such.toml"], "") for name in commands.commands),
    ],
)
def test_a_mistake_is_one_line(arguments, cause, status_of, capsys):
    assert status_of(*arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert cause in line
    assert line.isprintable()


def test_help_is_shown_when_asked_for_and_with_no_command(status_of, capsys):
    assert status_of("--help") == 0
    assert "Commands:" in capsys.readouterr().out
    assert status_of() == 2
    assert "Commands:" in capsys.readouterr().err


def test_a_full_disk_is_named(status_of, capsys, monkeypatch):
    with Path("/dev/full").open("w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        assert status_of("calibrate") == 1
    assert capsys.readouterr().err == "error: No space left on device\n"


def test_a_closed_pipe_or_output_is_quiet(status_of, capsys, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        for output in (pipe, None):
            monkeypatch.setattr(sys, "stdout", output)
            assert status_of("calibrate") == 0
    assert capsys.readouterr().err == ""


def test_ctrl_c_is_quiet(status_of, capsys, monkeypatch):
    def interrupt(**_):
        raise KeyboardInterrupt

    monkeypatch.setattr(commands.commands["evaluate"], "callback", interrupt)
    assert status_of("evaluate") == 130
    assert capsys.readouterr().err.strip() == ""
