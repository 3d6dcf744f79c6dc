"""A delimited file. Each header that names other columns starts another table."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from tempfile import TemporaryFile

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.limits import MAX_TABLES
from floc_stream.files.members import naming_errors
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass, Source, Spool
from floc_stream.files.tables.cells import column_kind
from floc_stream.files.tables.columns import columns_called
from floc_stream.files.tables.delimited import Body, DelimitedTable
from floc_stream.files.text_blocks import Block, TextFile
from floc_stream.formats.inference.fields import Kind


class DelimitedFile:
    """Reads the first table as it comes, and any later ones after the end of the file."""

    def __init__(self, text: TextFile, settings: FileSettings, remarks: Remarks) -> None:
        self._settings, self._remarks = settings, remarks
        self._body = body = Body(text, settings.header_row)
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
                    later = ((cells, part) for cells, part in sections if cells is not None)
                    yield from self._later_tables(later, lines.line - 1)
                    return
                if self._first:
                    # Without a repeated header, or cut off before a new one, it may now be clean.
                    read = self._first.read_as_text if lines == block else self._first.read
                    yield read(lines)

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

    def _later_tables(
        self, sections: Iterable[tuple[list[str], Block]], line: int
    ) -> Iterator[Observations]:
        """Gathers each table's lines before reading it, since several tables' may alternate."""
        if self._remarks.is_following:
            raise InputError(
                f"line {line} starts another table, and a pipe that stays open can hold only one"
            )
        first_lines: dict[tuple[str, ...], int] = {}
        offsets: dict[tuple[str, ...], list[int]] = defaultdict(list)
        with TemporaryFile() as file:
            spool = Spool[bytes](file)
            for cells, block in sections:
                first_lines.setdefault(tuple(cells), block.line - 1)
                if block.data:
                    offsets[tuple(cells)].append(spool.put(block.data))
                if len(first_lines) > MAX_TABLES:
                    raise InputError(f"it holds more than {MAX_TABLES:,} tables")
            for header, first_line in first_lines.items():
                name = f"the table at line {first_line}"
                if offsets[header] and (settings := self._settings_for(list(header))):
                    with naming_errors(name):
                        yield from self._read(
                            name, header, map(spool.get, offsets[header]), settings
                        )

    def _read(
        self, name: str, header: tuple[str, ...], pieces: Iterable[bytes], settings: FileSettings
    ) -> Iterator[Observations]:
        """Reads a later table by copying it, with its header, into a file of its own."""
        remarks, heading = Remarks(), io.StringIO()
        csv.writer(heading, delimiter=self._body.structure.separator).writerow(header)
        with TemporaryFile() as file:
            file.writelines(chain([heading.getvalue().encode()], pieces))
            text = TextFile(Source(file, lambda done, total: None), "utf-8", remarks)
            body = Body(text, preamble=self._body.preamble)
            kinds = set(map(column_kind, body.structure.sample))
            if kinds <= {Kind.TEXT, Kind.EMPTY}:  # Such as a footer that describes the columns.
                self._remarks.notes.append(f"passed over {name}: it has no times and no numbers")
                return
            reader = DelimitedTable(body, settings, remarks, self._naming)
            self._naming = reader.naming
            if bool(reader.columns.time) != self.has_times:
                self._remarks.notes.append(f"passed over {name}: only one table has times")
                return
            for block in body.blocks(Pass.LAST):
                yield reader.read(block)
        remarks.notes = [f"in {name}, {note}" for note in remarks.notes]
        self._remarks.include(remarks, name)
