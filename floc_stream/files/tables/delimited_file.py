"""A delimited file. Each header that names other columns starts another table."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from tempfile import TemporaryFile
from typing import IO

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.limits import MAX_TABLES
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass, Source
from floc_stream.files.tables.body import Body
from floc_stream.files.tables.columns import SAMPLE_ROWS, columns_called
from floc_stream.files.tables.delimited import DelimitedTable
from floc_stream.files.tables.structure import find_structure
from floc_stream.files.text_blocks import Block, TextFile

_Sections = Iterable[tuple[list[str] | None, Block]]


@dataclass
class _Spooled:
    """A later table, gathered in a temporary file, since several tables' lines may alternate."""

    line: int
    """The line on which its header first occurs."""
    pieces: list[tuple[int, int]] = field(default_factory=list)
    """The offset and the size of each run of its lines."""


class DelimitedFile:
    """Reads the first table as it comes, and any later ones after the end of the file."""

    def __init__(self, text: TextFile, settings: FileSettings, remarks: Remarks) -> None:
        self._settings, self._remarks = settings, remarks
        self._body = body = Body(text, find_structure(text.first_lines(SAMPLE_ROWS)))
        self._first: DelimitedTable | None = None
        first_settings = self._settings_for(body.structure.header)
        if first_settings != settings and not self._has_every_value_field():
            # DelimitedTable then raises the error that names the missing column.
            first_settings = settings
        if first_settings:
            self._first = DelimitedTable(body, first_settings, remarks)
        self._naming = self._first.naming if self._first else None
        self.has_times = bool(self._first.columns.time) if self._first else True

    def rows(self) -> Iterator[Observations]:
        blocks = self._body.blocks(Pass.LAST)
        for block in blocks:
            # A block that parses cleanly holds no header, so it need not be searched for one.
            if self._first and (rows := self._first.read_clean(block)) is not None:
                yield rows
                continue
            for header, lines in self._body.sections([block]):
                if header is not None:
                    sections = self._body.sections(chain([block], blocks))
                    later = (section for section in sections if section[0] is not None)
                    yield from self._later_tables(later, lines.line - 1)
                    return
                if self._first:
                    yield self._first.read(lines)

    def _settings_for(self, header: list[str]) -> FileSettings | None:
        """The settings with only those --value-field columns that this header has.

        None if it has none of them, in which case the table is not read.
        """
        if not (wanted := self._settings.value_field):
            return self._settings
        present = tuple(name for name in wanted if columns_called(header, name))
        return self._settings.model_copy(update={"value_field": present}) if present else None

    def _has_every_value_field(self) -> bool:
        """Whether each --value-field is a column of at least one of the file's tables."""
        sections = self._body.sections(self._body.blocks(Pass.SO_FAR))
        later = {tuple(header) for header, _ in sections if header}
        headers = [self._body.structure.header, *later]
        return all(
            any(columns_called(header, name) for header in headers)
            for name in self._settings.value_field
        )

    def _later_tables(self, sections: _Sections, line: int) -> Iterator[Observations]:
        if self._remarks.is_following:
            raise InputError(
                f"line {line} starts another table, and a pipe that stays open can hold only one"
            )
        with TemporaryFile() as spool:
            for header, table in self._spool(sections, spool).items():
                name = f"the table at line {table.line}"
                try:
                    yield from self._read(name, header, table, spool)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None

    def _spool(self, sections: _Sections, spool: IO[bytes]) -> dict[tuple[str, ...], _Spooled]:
        tables: dict[tuple[str, ...], _Spooled] = {}
        for header, (data, line) in sections:
            table = tables.setdefault(tuple(header or ()), _Spooled(line - 1))
            table.pieces.append((spool.tell(), spool.write(data)))
            if len(tables) > MAX_TABLES:
                raise InputError(f"it holds more than {MAX_TABLES:,} tables")
        return tables

    def _read(
        self, name: str, header: tuple[str, ...], table: _Spooled, spool: IO[bytes]
    ) -> Iterator[Observations]:
        """Reads a later table by copying it, with its header, into a file of its own."""
        has_rows = any(size for _, size in table.pieces)
        if not (has_rows and (settings := self._settings_for(list(header)))):
            return
        remarks, heading = Remarks(), io.StringIO()
        csv.writer(heading, delimiter=self._body.structure.separator).writerow(header)
        with TemporaryFile() as file:
            file.write(heading.getvalue().encode())
            for offset, size in table.pieces:
                spool.seek(offset)
                file.write(spool.read(size))
            text = TextFile(Source(file, lambda done, total: None), None, remarks)
            body = Body(text, find_structure(text.first_lines(SAMPLE_ROWS)))
            reader = DelimitedTable(body, settings, remarks, self._naming)
            self._naming = reader.naming
            if bool(reader.columns.time) != self.has_times:
                self._remarks.notes.append(f"passed over {name}: only one table has times")
                return
            for block in body.blocks(Pass.LAST):
                yield reader.read(block)
        remarks.notes = [f"in {name}, {note}" for note in remarks.notes]
        self._remarks.include(remarks, name)
