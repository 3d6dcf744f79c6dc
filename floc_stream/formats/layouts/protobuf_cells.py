"""The cells of a Protobuf message, found by walking its bytes beside its descriptor."""

from collections import Counter
from typing import Any

from floc_stream.formats.layouts import steps
from floc_stream.formats.layouts.steps import INT64_MAX, INT64_MIN, Cell, Path, UnusualError

WRAPPERS = "google/protobuf/wrappers.proto"
_VARINT, _EIGHT_BYTES, _SIZED, _FOUR_BYTES = 0, 1, 2, 5
_INT32, _INT64, _UNSIGNED = (-(2**31), 2**31 - 1), (INT64_MIN, INT64_MAX), (0, INT64_MAX)
# By the descriptor's number for a type: its wire type, its encoding and its bounds.
_SCALARS = {
    1: (_EIGHT_BYTES, steps.FLOAT64, _INT64),  # double
    2: (_FOUR_BYTES, steps.FLOAT32, _INT64),  # float
    3: (_VARINT, steps.VARINT, _INT64),  # int64
    4: (_VARINT, steps.VARINT, _UNSIGNED),  # uint64
    5: (_VARINT, steps.VARINT, _INT32),  # int32
    6: (_EIGHT_BYTES, steps.INT64, _UNSIGNED),  # fixed64
    9: (_SIZED, steps.UTF8, _INT64),  # string
    12: (_SIZED, steps.BYTES, _INT64),  # bytes
    13: (_VARINT, steps.VARINT, (0, 2**32 - 1)),  # uint32
    16: (_EIGHT_BYTES, steps.INT64, _INT64),  # sfixed64
    17: (_VARINT, steps.ZIGZAG, _INT32),  # sint32
    18: (_VARINT, steps.ZIGZAG, _INT64),  # sint64
}
_OPAQUE = ("confluent.type.Decimal", "google.type.Date")


class ProtobufCells:
    """Lists a message's cells in `cells`. Whatever gets no cell is fixed bytes of the layout."""

    def __init__(
        self,
        data: bytes,
        start: int,
        descriptor: Any,
        fixed: frozenset[str] = frozenset(),
        unused: frozenset[str] = frozenset(),
    ) -> None:
        """`data` must already have been parsed without error, since it is not checked here.

        Fields named in `fixed` get no cells, and those named in `unused` get cells that need no
        probe.
        """
        self._data, self._fixed, self._unused = data, fixed, unused
        self.cells: list[Cell] = []
        self._entries: set[Path] = set()
        self._message(descriptor, start, len(data), (), steps.NONE)

    def _message(
        self, descriptor: Any, position: int, end: int, path: Path, size_cell: int
    ) -> None:
        seen: Counter[str] = Counter()
        while position < end:
            tag, position = read_varint(self._data, position)
            field, (start, after) = (
                descriptor.fields_by_number.get(tag >> 3),
                self._extent(tag & 7, position),
            )
            if field and field.name not in self._fixed:
                field_path = path if descriptor.file.name == WRAPPERS else (*path, field.name)
                group = field.containing_oneof.name if field.containing_oneof else field.name
                if seen[group] and not field.is_repeated:  # A parser keeps only the last.
                    raise UnusualError
                field_path += (seen[group],) * field.is_repeated
                seen[group] += self._field(
                    field, tag & 7, (position, start, after), field_path, size_cell
                )
            position = after

    def _field(
        self, field: Any, wire: int, extent: tuple[int, int, int], path: Path, size_cell: int
    ) -> int:
        """Adds a field's cells, and returns its count of items, which is 1 unless it is packed.

        `extent` is the position after its tag, and the start and the end of its content.
        """
        position, start, end = extent
        inner, is_unused = field.message_type, field.name in self._unused
        expected_wire, encoding, bounds = _SCALARS.get(field.type, (_SIZED, steps.NONE, _INT64))
        if not inner and encoding == steps.NONE:
            return 1
        if wire != expected_wire and not (wire == _SIZED and field.is_repeated):
            raise UnusualError
        if wire != _SIZED:
            self.cells.append(Cell(start, end, encoding, path, size_cell, None, bounds, is_unused))
            return 1
        if inner and inner.full_name in _OPAQUE:
            return 1
        own_size_cell, items = len(self.cells), 1
        self.cells.append(Cell(position, start, steps.VARINT_SIZE, size_cell=size_cell))
        if inner and inner.GetOptions().map_entry:
            self._entry(inner, start, end, path[:-1], own_size_cell)
        elif inner and inner.full_name == "google.protobuf.Timestamp":
            self._timestamp(start, end, path, own_size_cell)
        elif inner:
            self._message(inner, start, end, path, own_size_cell)
        elif expected_wire == _SIZED:
            self.cells.append(Cell(start, end, encoding, path, own_size_cell, is_unused=is_unused))
        else:  # Packed numbers.
            first, items = int(path[-1]), 0
            while start < end:
                after = self._extent(expected_wire, start)[1]
                item = (*path[:-1], first + items)
                self.cells.append(
                    Cell(start, after, encoding, item, own_size_cell, None, bounds, is_unused)
                )
                start, items = after, items + 1
        if len(self.cells) == own_size_cell + 1:  # Nothing in it varies, so neither does its size.
            self.cells.pop()
        else:
            self.cells.append(Cell(end, end, steps.CLOSE, size_cell=own_size_cell))
        return items

    def _entry(self, descriptor: Any, position: int, end: int, path: Path, size_cell: int) -> None:
        """Adds the cells of a map's entry, whose key must be a string and come before its value.

        Every serializer writes the two in that order.
        """
        start, after = (
            self._extent(_SIZED, position + 1)
            if self._data[position : position + 1] == b"\n"
            else (0, end)
        )
        if after == end or descriptor.fields_by_number[1].type != 9:
            raise UnusualError
        tag, position = read_varint(self._data, after)
        path, extent = (*path, self._data[start:after].decode()), self._extent(tag & 7, position)
        if tag >> 3 != 2 or extent[1] != end or path in self._entries:
            raise UnusualError
        self._entries.add(path)
        self._field(descriptor.fields_by_number[2], tag & 7, (position, *extent), path, size_cell)

    def _timestamp(self, start: int, end: int, path: Path, size_cell: int) -> None:
        if end > start and self._data[start] == 0x08:
            seconds, position = read_varint(self._data, start + 1)
            nanos = read_varint(self._data, position + 1)[0] if position < end else 0
            self.cells.append(
                Cell(start, end, steps.TIMESTAMP, path, size_cell, seconds * 10**6 + nanos // 1000)
            )

    def _extent(self, wire: int, position: int) -> tuple[int, int]:
        """Where a field's content starts and ends."""
        if wire in (_EIGHT_BYTES, _FOUR_BYTES):
            return position, position + (8 if wire == _EIGHT_BYTES else 4)
        if wire not in (_VARINT, _SIZED):
            raise UnusualError
        size, after = read_varint(self._data, position)
        return (position, after) if wire == _VARINT else (after, after + size)


def read_varint(data: bytes, position: int) -> tuple[int, int]:
    """Returns the varint at `position`, and the position after it."""
    number = 0
    for count, byte in enumerate(data[position : position + 10]):
        number |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return number, position + count + 1
    raise UnusualError


def read_zigzag(data: bytes, position: int) -> tuple[int, int]:
    """`read_varint` for a signed number."""
    bits, position = read_varint(data, position)
    return (bits >> 1) ^ -(bits & 1), position
