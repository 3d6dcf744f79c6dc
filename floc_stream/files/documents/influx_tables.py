"""The rows of InfluxDB's CSV, each with its table's header and annotations."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from floc_stream.errors import InputError
from floc_stream.files.text_blocks import Block


@dataclass(frozen=True)
class Heading:
    """A table's column names, and its annotations #group, #datatype and #default.

    A query may leave out any annotation, which is then empty.
    """

    names: tuple[str, ...] = ()
    grouped: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    defaults: tuple[str, ...] = ()

    @property
    def is_error(self) -> bool:
        """InfluxDB reports an error in the middle of a response as one more table."""
        return self.names[-2:] == ("error", "reference") and len(self.names) <= 3


class Row(NamedTuple):
    line: int
    heading: Heading
    cells: dict[str, str] | InputError


def tables(blocks: Iterable[Block]) -> Iterator[list[Row]]:
    """Yields each block's data rows. A row that cannot be read has an error for its cells."""
    heading, pending_annotations = Heading(), dict[str, tuple[str, ...]]()
    for block in blocks:
        rows = []
        for line, cells in _lines(block):
            if isinstance(cells, InputError):
                rows.append(Row(line, heading, cells))
            elif cells[0].startswith("#"):
                pending_annotations[cells[0]] = cells
            elif ("result" in cells[:2] and "table" in cells[:3]) or Heading(cells).is_error:
                annotations = (
                    pending_annotations.get(name, ())
                    for name in ("#group", "#datatype", "#default")
                )
                heading, pending_annotations = Heading(cells, *annotations), {}
            elif len(cells) != len(heading.names):
                error = InputError(f"it has {len(cells)} of {len(heading.names)} columns")
                rows.append(Row(line, heading, error))
            else:
                named = dict(zip(heading.names, cells, strict=True))
                for name, default in zip(heading.names[1:], heading.defaults[1:], strict=False):
                    named[name] = named[name] or default
                rows.append(Row(line, heading, named))
        yield rows


def _lines(block: Block) -> Iterator[tuple[int, tuple[str, ...] | InputError]]:
    reader = csv.reader(io.StringIO(block.data.decode()))
    while True:
        cells: tuple[str, ...] | InputError
        try:
            cells = tuple(next(reader))
        except StopIteration:
            return
        except csv.Error as error:
            cells = InputError(str(error))
        if isinstance(cells, InputError) or any(cells):
            yield block.line + reader.line_num - 1, cells
