"""The docs are true: links resolve, and commands, Python and config files work as written.

Every floc-stream command in a shell block is parsed, and its settings are validated. Those that end
by themselves also run, among the files of `samples`, with the test broker for localhost:9092. A
page's Python blocks run in order in that folder; `pycon` blocks are doctests. Each TOML block is
loaded as a config file.

The line <!-- not run: REASON --> above a block keeps its commands from running, though they are
still validated, or marks a TOML block as another program's.
"""

import doctest
import functools
import gzip
import inspect
import re
import runpy
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pandas as pd
import pytest
import trustme
from click.testing import CliRunner

from floc_stream.cli.brief_help import BRIEFS
from floc_stream.cli.main import commands
from floc_stream.cli.options import ALL_SETTINGS, variable, with_settings
from floc_stream.errors import InputError
from floc_stream.settings import flag
from tests.support import pages
from tests.support.kafka import create_topic, unique
from tests.support.pages import PAGES, ROOT

LOCAL_KAFKA = "localhost:9092"
# The others run until they are stopped, or need a worker's state, and have tests of their own.
SELF_ENDING = {"scan", "send", "inspect", "tail", "calibrate", "evaluate"}
COMMANDS = [command for page in PAGES for command in pages.commands(page)]
CONFIGS = [block for page in PAGES for block in pages.blocks(page, "toml") if block.runs]


def place(command):
    return f"{command.block.place}-{command.arguments[0]}"


def can_run(command):
    others = set(re.findall(r"--brokers[ =](\S+)", " ".join(command.arguments))) - {LOCAL_KAFKA}
    is_tutorial = command.block.place.startswith("tutorial")  # Its own test runs it in order.
    return (
        command.block.runs and command.arguments[0] in SELF_ENDING and not (others or is_tutorial)
    )


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """A working folder with the files that the docs name. Each series jumps once."""
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(20, 0.5, 900) + 5 * (np.arange(900) >= 700)
    times = pd.date_range("2026-01-05", periods=900, freq="min")
    readings = pd.DataFrame({"key": "pump-7", "timestamp": times, "value": values})
    readings.to_csv("readings.csv", index=False)
    Path("plant.csv.gz").write_bytes(gzip.compress(Path("readings.csv").read_bytes()))
    export = {"time": times, "host": "a", "metric": "latency", "p99": values}
    pd.DataFrame(export).to_parquet("export.parquet")
    Path("faults.csv").write_text(next(pages.blocks(ROOT / "docs/backtesting.md", "text")).text)
    Path("floc.toml").write_text(next(pages.blocks(ROOT / "docs/settings.md", "toml")).text)
    Path("client.properties").write_text(f"bootstrap.servers={LOCAL_KAFKA}\n")
    Path("kafka-password").write_text("a sample\n")
    trustme.CA().cert_pem.write_to_path("ca.pem")


def validate(name, *arguments):
    """Do all that the command line does before a command's own work. Returns the settings."""
    command, given = commands.commands[name], {}

    @functools.wraps(inspect.unwrap(command.callback))
    def keep(**settings):
        given.update(settings)

    with command.make_context(name, list(arguments)) as context:
        with_settings(keep)(**context.params)
    if pipeline := given.get("pipeline"):
        pipeline.rules.resolve(pipeline.detector)
    return given


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_anchors_resolve(page):
    broken = []
    for link in pages.links(page):
        parts = urlsplit(link)
        target = (page.parent / unquote(parts.path)) if parts.path else page
        if not parts.scheme and not (
            target.exists() and (not parts.fragment or parts.fragment in pages.anchors(target))
        ):
            broken.append(link)
    assert broken == []


def test_the_readme_links_to_every_page():
    linked = {ROOT / urlsplit(link).path for link in pages.links(PAGES[0])}
    assert [page.name for page in PAGES[1:] if page not in linked] == []


def test_the_files_that_the_architecture_names_exist():
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").partition("## What comes")[0]
    paths = [path for path in re.findall(r"`(\S+\.py)`", text) if not path.startswith("tests/")]
    assert len(paths) > 15
    assert [path for path in paths if not (ROOT / "floc_stream" / path).exists()] == []


def test_the_settings_page_is_what_the_definitions_give():
    text = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    fresh = runpy.run_path(str(ROOT / "scripts/settings_page.py"))["page"]()
    assert text == fresh, "run scripts/settings_page.py"
    for name, info in ALL_SETTINGS.items():
        assert f"[[{name}]]" in text if info.exclude else f"`{flag(name)} " in text
        assert info.exclude or f"`{variable(name)}`" in text


@pytest.mark.parametrize("command", COMMANDS, ids=place)
def test_a_commands_settings_are_valid(command, samples, monkeypatch):
    for name, value in command.variables.items():
        assert name in map(variable, [*ALL_SETTINGS, "config"]) or not name.startswith("FLOC_")
        monkeypatch.setenv(name, value)
    if {"--help", "--help-all", "--version"} & set(command.arguments):
        assert CliRunner().invoke(commands, command.arguments).exit_code == 0
    else:
        assert validate(*command.arguments)


@pytest.mark.parametrize("name", BRIEFS)
def test_the_short_help_has_valid_examples_and_the_long_one_every_flag(name, samples):
    short, long = (CliRunner().invoke(commands, [name, each]) for each in ("--help", "--help-all"))
    assert (short.exit_code, long.exit_code) == (0, 0) and len(short.output.splitlines()) < 60
    assert all(option.opts[0] in long.output for option in commands.commands[name].params[1:])
    for example in BRIEFS[name].examples:
        assert example in short.output and validate(name, *example.split())


def test_a_wrong_setting_is_caught():
    with pytest.raises(InputError, match="--warmup"):
        validate("scan", "readings.csv", "--warmup", "soon")


@pytest.mark.parametrize("command", list(filter(can_run, COMMANDS)), ids=place)
def test_a_command_runs(command, samples, request):
    arguments = list(command.arguments)
    if "--topic" in arguments:
        brokers = request.getfixturevalue("brokers")
        own = ["--brokers", brokers, "--topic", create_topic(brokers, unique("docs"), 1)]
        if arguments[0] == "tail":
            own.append("--no-follow")
        elif arguments[0] != "send":
            assert CliRunner().invoke(commands, ["send", "readings.csv", *own]).exit_code == 0
        arguments += own
    stdin = Path(command.stdin).read_bytes() if command.stdin else None
    result = CliRunner().invoke(commands, arguments, stdin, command.variables, False)
    assert result.exit_code == 0, result.output
    assert result.output or arguments[0] == "tail"


@pytest.mark.parametrize("block", CONFIGS, ids=lambda block: block.place)
def test_a_config_file_loads(block, samples):
    Path("block.toml").write_text(block.text)
    given = validate("run", "--config", "block.toml", "--input", "a", "--output", "b")
    assert given != validate("run", "--input", "a", "--output", "b")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(pages.blocks(page, "python", "pycon"))],
    ids=lambda page: page.name,
)
def test_a_pages_python_runs(page, samples):
    names = {}
    for block in pages.blocks(page, "python", "pycon"):
        if block.language == "python":
            exec(compile(block.text, block.place, "exec"), names)
            continue
        session = doctest.DocTestParser().get_doctest(block.text, names, block.place, None, 0)
        result = doctest.DocTestRunner().run(session, clear_globs=False)
        assert (result.failed, bool(result.attempted)) == (0, True)
        names = session.globs
