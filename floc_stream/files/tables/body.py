"""The lines below a delimited file's header, up to the header of another table."""

import csv
import re
from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.files.source import Pass
from floc_stream.files.tables.kinds import Kind, cell_kind
from floc_stream.files.tables.structure import Structure, is_header
from floc_stream.files.text_blocks import Block, TextFile
from floc_stream.formats.inference.field_names import MOMENT

_SHARED_NAMES = 3  # Another table's header repeats one of the first names, or names a time.


class Body:
    def __init__(self, text: TextFile, structure: Structure) -> None:
        self._text, self.structure = text, structure
        separator = re.escape(structure.separator.encode())
        self._padded_quote = re.compile(separator + rb' +"(?=[^"\n]*" *(?:%s|\r?\n))' % separator)
        self._unclosed_quote = re.compile(rb'(?m)(^|%s)"(?=[^"\n]*$)' % separator)
        own = [name for name in structure.header[:_SHARED_NAMES] if cell_kind(name) is Kind.TEXT]
        names = "|".join(re.sub(r"([!-/:-@[-^`{-~])", r"\\\1", name) for name in (*own, *MOMENT))
        edge = f"\\x{ord(structure.separator):02x}"
        self._name_cell = rf'(?i)(^|[\n{edge}])[ "#]*({names})[ "]*[\r\n{edge}]'

    def first_table(self, kind: Pass) -> Iterator[Block]:
        for header, block in self.sections(self.blocks(kind)):
            if header is not None:
                return
            yield block

    def sections(self, blocks: Iterable[Block]) -> Iterator[tuple[list[str] | None, Block]]:
        """Each run of lines, after its header. That is None until another table has begun."""
        header: list[str] | None = None
        for data, line in blocks:
            if not pc.match_substring_regex(pa.scalar(data), self._name_cell).as_py():
                yield header, Block(data, line)
                continue
            lines, start = data.split(b"\n"), 0
            for number, cells in self._headers(lines):
                if header is None and cells == self.structure.header:
                    lines[number] = b""  # Only a repeat, as where files were joined.
                    continue
                if number > start:
                    yield header, Block(b"\n".join([*lines[start:number], b""]), line + start)
                header, start = cells, number + 1
            rest = b"\n".join(lines[start:])
            if rest or header is not None:  # A header may be a block's last line.
                yield header, Block(rest, line + start)

    def _headers(self, lines: list[bytes]) -> Iterator[tuple[int, list[str]]]:
        ended = pc.binary_join_element_wise(pa.array(lines, pa.binary()), b"\n", b"")
        for number in pc.indices_nonzero(pc.match_substring_regex(ended, self._name_cell)):
            text = lines[number.as_py()].decode()[: csv.field_size_limit()]
            row = next(csv.reader([text], delimiter=self.structure.separator))
            cells = [cell.strip() for cell in row]
            if is_header(cells, self.structure.header):
                yield number.as_py(), cells

    def blocks(self, kind: Pass) -> Iterator[Block]:
        """The data, with its quotes as pyarrow needs them."""
        for data, line in self._text.blocks(kind, has_quoted_lines=True):
            if (above := self.structure.lines_before + 1 - line) > 0:
                data, line = b"".join(data.split(b"\n", above)[above:]), line + above
            if self.structure.split_at_spaces:
                data = self.structure.split_at_spaces(data)
            if b'"' in data:
                if b' "' in data:
                    data = self._padded_quote.sub(lambda found: found[0][:1] + b'"', data)
                if data.count(b'"') % 2:  # It would swallow all the rows after it.
                    data = self._unclosed_quote.sub(rb"\1", data)
            if data:
                yield Block(data, line)
