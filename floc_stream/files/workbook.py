"""A workbook's sheets as CSV, so that titles, headers and columns are found as in any table.

calamine keeps every cell from a sheet's first to its last, empty or not, and aborts the process if
they do not fit. So it runs in a process of its own, under a limit on memory.
"""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from floc_stream.errors import InputError
from floc_stream.files.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_MEMORY
from floc_stream.formats.values import quoted

_CONVERTER = Path(__file__).with_name("workbook_converter.py")
_ADVICE = "delete any stray cell far from the table, or save the table as CSV"


class Sheet(NamedTuple):
    name: str
    csv: Path
    problem: str | None


def convert_sheets(
    workbook: IO[bytes], wanted: Sequence[str], folder: Path, decimal_mark: str
) -> list[Sheet]:
    """Writes the `wanted` sheets into `folder`; by default, all that are visible."""
    task = {"folder": str(folder), "sheets": list(wanted), "decimal_mark": decimal_mark}
    limits = {"cells": MAX_SHEET_CELLS, "memory": MAX_WORKBOOK_MEMORY}
    workbook.flush()
    done = subprocess.run(
        [sys.executable, "-P", _CONVERTER, json.dumps(task | limits)],
        stdin=workbook,
        capture_output=True,
    )
    report: dict[str, Any] = {}
    for line in done.stdout.splitlines():
        report |= json.loads(line)
    if done.returncode:
        what = f"sheet {quoted(report['reading'])}" if "reading" in report else "this workbook"
        if b"memory" not in done.stderr.lower():
            raise InputError(f"{what} cannot be read: it is damaged")
        raise InputError(
            f"{what} needs more than the limit of {MAX_WORKBOOK_MEMORY >> 20:,} MiB of memory;"
            f" {_ADVICE}"
        )
    if "damage" in report:
        raise InputError(f"this workbook cannot be read: {report['damage']}")
    for name in set(wanted).difference(report["all"]):
        known = quoted(report["all"])
        raise InputError(f"no sheet {quoted(name)} among {known}; choose with --sheet")
    return [
        Sheet(sheet["name"], folder / sheet["file"], _problem(sheet)) for sheet in report["sheets"]
    ]


def _problem(sheet: dict[str, str]) -> str | None:
    if "damage" in sheet:
        return f"this sheet cannot be read: {sheet['damage']}"
    if "size" in sheet:
        return f"it spans {sheet['size']}, past the limit of {MAX_SHEET_CELLS:,} cells; {_ADVICE}"
    return None
