"""One table in CSV or the like. A clean block is parsed straight to types, any other as text."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass
from floc_stream.files.tables.cells import Table, cell_kind
from floc_stream.files.tables.columns import SAMPLE_ROWS, choose_columns
from floc_stream.files.tables.numbers import MISSING
from floc_stream.files.tables.quotes import without_stray_quotes
from floc_stream.files.tables.reader import Naming, Problem, TableReader
from floc_stream.files.tables.structure import common_widths, find_structure, is_header
from floc_stream.files.tables.times import typed
from floc_stream.files.text_blocks import Block, TextFile
from floc_stream.formats.inference.field_names import MOMENT
from floc_stream.formats.inference.fields import Kind

# A line is examined as a possible header only if it repeats one of this many leading names of the
# first header, or names a time.
_SHARED_NAMES = 3
_NULLS = [spell(word) for word in MISSING for spell in (str.lower, str.upper, str.title)]


class Body:
    """Reads a delimited file's data lines, and finds any further headers among them."""

    def __init__(self, text: TextFile, header_row: int | None = None, preamble: str = "") -> None:
        """`preamble` is that of the file's first table, if this is a later one."""
        self._text = text
        above = max((header_row or 0) - 1, 0)
        lines = text.first_lines(SAMPLE_ROWS, above)
        if header_row and not "".join(lines[:1]).strip():
            raise InputError(f"line {header_row} is empty, so it is no header; see --header-row")
        has_header = None if header_row is None else header_row > 0
        structure = find_structure(lines, has_header)
        self.structure = structure = replace(structure, lines_before=structure.lines_before + above)
        above = min(structure.lines_before, SAMPLE_ROWS)
        self.preamble = preamble + "".join(text.first_lines(above)[:above])
        separator = re.escape(structure.separator.encode())
        self._padded_quote = re.compile(separator + rb' +"(?=[^"\n]*" *(?:%s|\r?\n))' % separator)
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
                data = without_stray_quotes(data, self.structure.separator)
            if data:
                yield Block(data, line)


class DelimitedTable:
    def __init__(
        self, body: Body, settings: FileSettings, remarks: Remarks, naming: Naming | None = None
    ) -> None:
        """A file's later tables are given the `naming` of its first."""
        self._body, self._remarks = body, remarks
        self._worded = settings.context.worded
        self._structure = structure = body.structure
        self.columns = choose_columns(
            structure.header,
            structure.sample,
            self._whole_file,
            settings,
            remarks,
            structure.export,
            preamble=body.preamble,
        )
        usual_mark = "," if structure.separator == ";" else "."
        self._reader = TableReader(
            self.columns, settings, self._whole_file, remarks, usual_mark, naming
        )
        self.naming, self._column_types = self._reader.naming, self._types()

    def read(self, block: Block) -> Observations:
        rows = self.read_clean(block)
        return self.read_as_text(block) if rows is None else rows

    def read_clean(self, block: Block) -> Observations | None:
        """The fast path, which parses straight to types. None if any line is not a row of data."""
        decimal_mark = "." if self._reader.is_plain else self._reader.decimal_mark()
        try:
            return self._reader.read_clean(self._parse(block, self._column_types, decimal_mark))
        except pa.ArrowInvalid:
            return None

    def _types(self) -> dict[int, pa.DataType]:
        """The type in which the fast path parses each column that is used."""
        columns = self.columns
        types = dict.fromkeys(columns.spare, pa.dictionary(pa.int32(), pa.string()))
        types |= dict.fromkeys(columns.label_columns, pa.string())
        types |= dict.fromkeys(columns.keys, pa.dictionary(pa.int32(), pa.string()))
        types |= dict.fromkeys((*columns.time, *columns.assumed_constant), pa.string())
        if columns.time and not columns.times.needs_text:
            cells = self._structure.sample[columns.time[0]]
            types[columns.time[0]] = typed(pa.array(cells[len(cells) // 2 :][:9], pa.string())).type
        # Without a time, only the text tells a blank row from a missing value.
        types |= dict.fromkeys(columns.values, pa.float64() if columns.time else pa.string())
        states = [column for column in columns.values if columns.header[column] in self._worded]
        return types | dict.fromkeys(states, pa.string())

    def read_as_text(self, block: Block) -> Observations:
        """The slow path, which skips and counts the rows that cannot be read."""
        block, ragged = self._padded(block), 0

        def count(text: str) -> None:
            nonlocal ragged
            ragged += not self._is_blank(text)

        def skip(unreadable: int, first: Problem | None) -> None:
            self._remarks.rows.add(ragged + unreadable, lambda: self._describe(block, first))

        types = dict.fromkeys((*self.columns.used, *self.columns.spare), pa.string())
        table = self._parse(block, types, ragged=count)
        return self._reader.read(table, partial(self._locate, block), skip)

    def _whole_file(self, indices: Sequence[int], waits: bool = True) -> Iterator[Table]:
        types = dict.fromkeys(indices, pa.string())
        for block in self._body.first_table(Pass.WHOLE if waits else Pass.SO_FAR):
            try:
                yield self._parse(block, types)
            except pa.ArrowInvalid:
                yield self._parse(self._padded(block), types, ragged=lambda _: None)

    def _padded(self, block: Block) -> Block:
        """Gives empty cells to rows that leave out their last ones."""
        separator, width = self._structure.separator, len(self._structure.header)
        ragged: list[str] = []
        self._parse(block, {0: pa.string()}, ragged=ragged.append)
        texts = [text for text in ragged if "\n" not in text and len(text) < csv.field_size_limit()]
        widths = [len(next(csv.reader([text], delimiter=separator), ())) for text in texts]
        short = self._structure.short_widths | common_widths(widths)
        padded = {
            text.encode(): (text + separator * (width - size)).encode()
            for text, size in zip(texts, widths, strict=True)
            if size in short and size < width
        }
        if not padded:
            return block
        lines = (padded.get(line.removesuffix(b"\r"), line) for line in block.data.split(b"\n"))
        return block._replace(data=b"\n".join(lines))

    def _parse(
        self,
        block: Block,
        types: dict[int, pa.DataType],
        decimal_mark: str = ".",
        ragged: Callable[[str], None] | None = None,
    ) -> Table:
        """Parses the columns in `types`.

        A row of the wrong width is passed to `ragged` and skipped. Without `ragged`, it raises
        ArrowInvalid.
        """

        def skip(row: pyarrow.csv.InvalidRow) -> str:
            assert ragged is not None
            ragged(row.text)
            return "skip"

        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.data),
            pyarrow.csv.ReadOptions(
                column_names=[str(column) for column in range(len(self._structure.header))],
                use_threads=False,
                block_size=len(block.data) + 1,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self._structure.separator, invalid_row_handler=skip if ragged else None
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=list(map(str, types)),
                column_types={str(column): kind for column, kind in types.items()},
                null_values=_NULLS,
                decimal_point=decimal_mark,
                check_utf8=False,
            ),
        )
        arrays = (c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns)
        return {
            column: pc.utf8_trim_whitespace(cells) if cells.type == pa.string() else cells
            for column, cells in zip(types, arrays, strict=True)
        }

    def _is_blank(self, text: str) -> bool:
        return not text.replace(self._structure.separator, "").strip()

    def _numbered(self, block: Block) -> Iterator[tuple[int, list[str]]]:
        """Each row with its line number, which a message needs. pyarrow counts only rows."""
        reader = csv.reader(io.StringIO(block.data.decode()), delimiter=self._structure.separator)
        line = block.line
        try:
            for cells in reader:
                if cells:
                    yield line, cells
                line = block.line + reader.line_num
        except csv.Error:  # A cell too long for this reader ends the count.
            yield line, ["?"]

    def _locate(self, block: Block, row: int) -> str:
        width = len(self._structure.header)
        lines = (line for line, cells in self._numbered(block) if len(cells) == width)
        return f"line {next(islice(lines, row, None), block.line)}"

    def _describe(self, block: Block, first: Problem | None) -> str:
        """Describes the first skipped row: `first`, or an earlier one of the wrong width."""
        width, row = len(self._structure.header), 0
        for line, cells in self._numbered(block):
            if len(cells) == width:
                if first and row == first[0]:
                    return f"line {line}: {first[1]}"
                row += 1
            elif not self._is_blank("".join(cells)):
                return f"line {line}: it has {len(cells)} of {width} columns"
        return f"line {block.line} or after"
