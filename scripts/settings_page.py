"""Writes docs/settings.md from the settings' definitions: python scripts/settings_page.py"""

import inspect
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import click

from floc_stream.cli.main import commands
from floc_stream.cli.options import variable

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"

# Each of these flags heads a section, with the others that exactly the same commands take.
# If two sections have the same commands, the first takes only the flags that begin as listed.
ONLY = {"Ranges and queries": ("| `--from", "| `--until", "| `--prom", "| `--query", "| `--step")}
TOPICS = {
    "--warmup": "Detector",
    "--value-field": "Fields",
    "--every": "Rollups",
    "--when": "Context",
    "--group-by": "Incidents",
    "--timezone": "Time zone",
    "--from": "Ranges and queries",
    "--encoding": "Files",
    "--log-level": "Logs",
    "--brokers": "Connection",
    "--registry-url": "Schema Registry",
}

INTRODUCTION = """\
<!-- Written by scripts/settings_page.py from the settings' definitions. -->
# Commands and settings

## Where a setting comes from

The first of these that gives a setting wins:

| Source | Example | Several values | On or off |
| --- | --- | --- | --- |
| A flag | `--min-jump 0.5` | `--input a --input b` | `--counter`, `--no-counter` |
| A variable, unless it is empty | `FLOC_MIN_JUMP=0.5` | `FLOC_INPUT=a,b` | `FLOC_COUNTER=true` |
| The config file | `min-jump = 0.5` | `input = ["a", "b"]` | `counter = true` |
| [`client.properties`](security.md#clientproperties), for the connection | | | |
| The default | | | |

A `DURATION` is seconds, or a number with `ms`, `s`, `m`, `h`, `d`, `w` or `y`. Other users of a
machine can read a command line, so give a secret in its variable or through its `-file` twin.

## The config file

`--config`, or `FLOC_CONFIG`, names a TOML file. Its keys are the flags' names, with hyphens or
underscores, and it has no sections. One file can serve every command: each takes the keys that it
knows, and a key that no command knows is an error. Paths are relative to the working folder. Only
the file can hold [rules](fleets.md#rules) and [planned windows](quieting.md#planned-windows).

```toml
brokers = "localhost:9092"
input = ["readings"]
output = "changes"
app-id = "plant"
min-jump = 0.5

[[rules]]
match = "test-*"
ignore = true

[[windows]]
cron = "0 2 * * sun"
lasts = "2h"

[[rollups]]
by = ["site"]
every = "1m"
measure = "mean"
```

```sh
FLOC_LOG_LEVEL=debug floc-stream run --config floc.toml --warmup 600
```

## Commands

The status is 0 on success, 2 for a setting or file that cannot be used, and 1 for other failures.
Ctrl-C gives 130, except in the commands that run until they are stopped.
"""


def page() -> str:
    sections = _sections()
    lines = [INTRODUCTION, _row("Command", "Does", "Settings"), _row(*["---"] * 3)]
    for name, command in commands.commands.items():
        usage = " ".join([name, *command.collect_usage_pieces(click.Context(command))[1:]])
        summary = inspect.cleandoc(command.help or "").split("\n\n")[0]
        links = [_link(title) for title, (users, _) in sections.items() if name in users]
        lines.append(_row(f"`{usage}`", summary, ", ".join(links)))
    for title, (users, rows) in sections.items():
        lines += ["", f"## {title}", ""]
        if len(users) > 1:
            lines += [f"For {', '.join(f'`{name}`' for name in users)}.", ""]
        lines += [_row("Flag", "Variable", "Default", "Meaning"), _row(*["---"] * 4), *rows]
    return "\n".join(lines) + "\n"


def _sections() -> dict[str, tuple[tuple[str, ...], list[str]]]:
    """Each title's commands and table rows: the shared topics, then each command's own."""
    rows = {name: list(_rows(command)) for name, command in commands.commands.items()}
    users = {
        row: tuple(name for name in rows if row in rows[name]) for row in chain(*rows.values())
    }
    sections = {}
    for lead, title in TOPICS.items():
        sharing = next((users[row] for row in users if row.startswith(f"| `{lead} ")), None)
        if sharing:
            shared = [row for row in users if users[row] == sharing]
            shared = [row for row in shared if row.startswith(ONLY.get(title, ""))]
            sections[title] = sharing, shared
            users = {row: users[row] for row in users if row not in shared}
    for name in rows:
        if own := [row for row in rows[name] if row in users]:
            sections[name] = (name,), own
    return sections


def _rows(command: click.Command) -> Iterator[str]:
    for option in command.params:
        if not isinstance(option, click.Option) or option.name == "config":
            continue
        meaning, default = option.help or "", ""
        if meaning.endswith("]"):
            meaning, note = meaning[:-1].rsplit(" [", 1)
            default = note if note == "required" else f"`{note.removeprefix('default: ')}`"
        flags = " / ".join(option.opts + option.secondary_opts)
        if option.is_flag:
            default = "on" if default else "" if "Default: " in meaning else "off"
        else:
            flags += f" {option.metavar}" + " ..." * option.multiple
        yield _row(f"`{flags}`", f"`{variable(option.name or '')}`", default, meaning)


def _link(title: str) -> str:
    return f"[{title}](#{title.lower().replace(' ', '-')})"


def _row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
