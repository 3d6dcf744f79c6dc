"""A workbook's sheets as CSV, so that titles, headers and columns are found as in any table."""

import csv
import io
from collections.abc import Sequence
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from floc_stream.errors import InputError
from floc_stream.formats.values import quoted


class Workbook:
    def __init__(self, file: IO[bytes]) -> None:
        file.seek(0)
        try:
            self._book = CalamineWorkbook.from_filelike(file)
        except CalamineError as error:
            raise InputError(f"this workbook cannot be read: {error}") from None

    def sheets(self, wanted: Sequence[str]) -> Sequence[str]:
        for name in set(wanted).difference(self._book.sheet_names):
            known = quoted(self._book.sheet_names)
            raise InputError(f"no sheet {quoted(name)} among {known}; choose with --sheet")
        shown = (s for s in self._book.sheets_metadata if s.visible == SheetVisibleEnum.Visible)
        return wanted or [sheet.name for sheet in shown if sheet.typ == SheetTypeEnum.WorkSheet]

    def write_csv(self, sheet: str, into: IO[bytes]) -> None:
        try:
            rows = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        except CalamineError as error:
            raise InputError(f"this sheet cannot be read: {error}") from None
        text = io.TextIOWrapper(into, "utf-8", newline="")
        csv.writer(text).writerows(map(_text, row) for row in rows)
        text.detach()


def _text(cell: object) -> str:
    """A workbook keeps every number as a float, an id and 20260131 too."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
