"""The lines below a delimited file's header, up to the header of another table."""

import csv
import re
from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.files.source import Pass
from floc_stream.files.tables.cells import cell_kind
from floc_stream.files.tables.structure import Structure, is_header
from floc_stream.files.text_blocks import Block, TextFile
from floc_stream.formats.inference.field_names import MOMENT
from floc_stream.formats.inference.fields import Kind

# A line is examined as a possible header only if it repeats one of this many leading names of the
# first header, or names a time.
_SHARED_NAMES = 3


class Body:
    """Reads a delimited file's data lines, and finds any further headers among them."""

    def __init__(self, text: TextFile, structure: Structure) -> None:
        self._text, self.structure = text, structure
        separator = re.escape(structure.separator.encode())
        self._padded_quote = re.compile(separator + rb' +"(?=[^"\n]*" *(?:%s|\r?\n))' % separator)
        self._unclosed_quote = re.compile(rb'(?m)(^|%s)"(?=[^"\n]*$)' % separator)
        leading = [
            name for name in structure.header[:_SHARED_NAMES] if cell_kind(name) is Kind.TEXT
        ]
        names = "|".join(
            re.sub(r"([!-/:-@[-^`{-~])", r"\\\1", name) for name in (*leading, *MOMENT)
        )
        escaped_separator = f"\\x{ord(structure.separator):02x}"
        self._header_pattern = (
            rf'(?i)(^|[\n{escaped_separator}])[ "#]*({names})[ "]*[\r\n{escaped_separator}]'
        )

    def first_table(self, kind: Pass) -> Iterator[Block]:
        for header, block in self.sections(self.blocks(kind)):
            if header is not None:
                return
            yield block

    def sections(self, blocks: Iterable[Block]) -> Iterator[tuple[list[str] | None, Block]]:
        """Yields pairs of a header and a run of its lines. The first table's header is None."""
        header: list[str] | None = None
        for data, line in blocks:
            if not pc.match_substring_regex(pa.scalar(data), self._header_pattern).as_py():
                yield header, Block(data, line)
                continue
            lines, start = data.split(b"\n"), 0
            for number, cells in self._headers(lines):
                if header is None and cells == self.structure.header:
                    # The first header is repeated, as where files were concatenated.
                    lines[number] = b""
                    continue
                if number > start:
                    yield header, Block(b"\n".join([*lines[start:number], b""]), line + start)
                header, start = cells, number + 1
            rest = b"\n".join(lines[start:])
            if rest or header is not None:  # A header may be a block's last line.
                yield header, Block(rest, line + start)

    def _headers(self, lines: list[bytes]) -> Iterator[tuple[int, list[str]]]:
        """The index and the cells of each line that is a header."""
        ended = pc.binary_join_element_wise(pa.array(lines, pa.binary()), b"\n", b"")
        for number in pc.indices_nonzero(pc.match_substring_regex(ended, self._header_pattern)):
            text = lines[number.as_py()].decode()[: csv.field_size_limit()]
            row = next(csv.reader([text], delimiter=self.structure.separator))
            cells = [cell.strip() for cell in row]
            if is_header(cells, self.structure.header):
                yield number.as_py(), cells

    def blocks(self, kind: Pass) -> Iterator[Block]:
        """The lines below the header, with their separators and quotes mended for pyarrow."""
        for data, line in self._text.blocks(kind, has_quoted_lines=True):
            if (above := self.structure.lines_before + 1 - line) > 0:
                data, line = b"".join(data.split(b"\n", above)[above:]), line + above
            if self.structure.split_at_spaces:
                data = self.structure.split_at_spaces(data)
            if b'"' in data:
                if b' "' in data:
                    data = self._padded_quote.sub(lambda found: found[0][:1] + b'"', data)
                if data.count(b'"') % 2:  # An unclosed quote would swallow all the rows after it.
                    data = self._unclosed_quote.sub(rb"\1", data)
            if data:
                yield Block(data, line)
