"""The process that workbook.py starts. It reads a workbook from stdin, and writes CSV files.

It reports on stdout, one JSON object a line, and names each sheet before reading it, so that the
parent knows which one caused an abort. It imports nothing of the package, so that it starts
quickly.
"""

import csv
import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def main(task: dict[str, Any]) -> None:
    _limit_memory(task["memory"])
    try:
        os.lseek(sys.stdin.fileno(), 0, os.SEEK_SET)
        book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
    except CalamineError as error:
        _report(damage=str(error))
        return
    visible = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]
    sheets = []
    for number, name in enumerate(task["sheets"] or visible):
        _report(reading=name)
        file = Path(task["folder"], f"{number}.csv")
        try:
            outcome = _write(
                book.get_sheet_by_name(name), file, task["cells"], task["decimal_mark"]
            )
        except CalamineError as error:
            outcome = {"damage": str(error)}
        sheets.append({"name": name, "file": file.name, **outcome})
    _report(all=book.sheet_names, sheets=sheets)


def _limit_memory(most: int) -> None:
    with suppress(ImportError, ValueError):  # Windows has no such limit, or a lower one is set.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (most, most))


def _write(sheet: Any, file: Path, most_cells: int, decimal_mark: str) -> dict[str, str]:
    rows, columns = (last + 1 for last in sheet.end or (-1, -1))
    if rows * columns > most_cells:
        return {"size": f"{rows:,} rows and {columns:,} columns"}
    with file.open("w", encoding="utf-8", newline="") as text:
        if rows:
            margin = [""] * sheet.start[1]  # So that column numbers are the sheet's own.
            csv.writer(text).writerows(
                [*margin, *(_text(cell, decimal_mark) for cell in row)]
                if row.count("") < len(row)
                else []
                for row in sheet.iter_rows()
            )
    return {}


def _text(cell: object, decimal_mark: str) -> str:
    """Writes whole numbers without ".0", since a workbook keeps even ids and 20260131 as floats."""
    if not isinstance(cell, float):
        return str(cell)
    return str(int(cell)) if cell.is_integer() else str(cell).replace(".", decimal_mark)


def _report(**fields: object) -> None:
    print(json.dumps(fields), flush=True)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
