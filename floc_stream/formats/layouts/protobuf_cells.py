"""The cells of a Protobuf message, found by walking its bytes beside its descriptor."""

from collections import Counter
from typing import Any

from floc_stream.formats.layouts import steps
from floc_stream.formats.layouts.cells import LEAST, MOST, Cell, Path, UnusualError

WRAPPERS = "google/protobuf/wrappers.proto"
_VARINT, _EIGHT_BYTES, _SIZED, _FOUR_BYTES = 0, 1, 2, 5
_INT32, _WHOLE, _POSITIVE = (-(2**31), 2**31 - 1), (LEAST, MOST), (0, MOST)
# By the descriptor's number for a type: its wire type, its encoding and its bounds.
_SCALARS = {
    1: (_EIGHT_BYTES, steps.FLOAT64, _WHOLE),  # double
    2: (_FOUR_BYTES, steps.FLOAT32, _WHOLE),  # float
    3: (_VARINT, steps.VARINT, _WHOLE),  # int64
    4: (_VARINT, steps.VARINT, _POSITIVE),  # uint64
    5: (_VARINT, steps.VARINT, _INT32),  # int32
    6: (_EIGHT_BYTES, steps.INT64, _POSITIVE),  # fixed64
    9: (_SIZED, steps.UTF8, _WHOLE),  # string
    12: (_SIZED, steps.BYTES, _WHOLE),  # bytes
    13: (_VARINT, steps.VARINT, (0, 2**32 - 1)),  # uint32
    16: (_EIGHT_BYTES, steps.INT64, _WHOLE),  # sfixed64
    17: (_VARINT, steps.ZIGZAG, _INT32),  # sint32
    18: (_VARINT, steps.ZIGZAG, _WHOLE),  # sint64
}
_OPAQUE = ("confluent.type.Decimal", "google.type.Date")


class ProtobufCells:
    """Whatever it has no cell for stays as the bytes that it is."""

    def __init__(
        self,
        data: bytes,
        start: int,
        kind: Any,
        fixed: frozenset[str] = frozenset(),
        unused: frozenset[str] = frozenset(),
    ) -> None:
        """The bytes have been parsed. Fields named in `fixed` get no cells."""
        self._data, self._fixed, self._unused = data, fixed, unused
        self.cells: list[Cell] = []
        self._entries: set[Path] = set()
        self._message(kind, start, len(data), (), steps.NONE)

    def _message(self, kind: Any, place: int, end: int, path: Path, within: int) -> None:
        seen: Counter[str] = Counter()
        while place < end:
            tag, place = read_varint(self._data, place)
            field, (start, after) = (
                kind.fields_by_number.get(tag >> 3),
                self._extent(tag & 7, place),
            )
            if field and field.name not in self._fixed:
                own = path if kind.file.name == WRAPPERS else (*path, field.name)
                group = field.containing_oneof.name if field.containing_oneof else field.name
                if seen[group] and not field.is_repeated:  # The later one would win.
                    raise UnusualError
                own += (seen[group],) * field.is_repeated
                seen[group] += self._field(field, tag & 7, (place, start, after), own, within)
            place = after

    def _field(
        self, field: Any, wire: int, extent: tuple[int, int, int], path: Path, within: int
    ) -> int:
        """Returns how many items it holds."""
        place, start, end = extent
        inner, is_unused = field.message_type, field.name in self._unused
        own_wire, encoding, bounds = _SCALARS.get(field.type, (_SIZED, steps.NONE, _WHOLE))
        if not inner and encoding == steps.NONE:
            return 1
        if wire != own_wire and not (wire == _SIZED and field.is_repeated):
            raise UnusualError
        if wire != _SIZED:
            self.cells.append(Cell(start, end, encoding, path, within, None, bounds, is_unused))
            return 1
        if inner and inner.full_name in _OPAQUE:
            return 1
        size, items = len(self.cells), 1
        self.cells.append(Cell(place, start, steps.VARINT_SIZE, within=within))
        if inner and inner.GetOptions().map_entry:
            self._entry(inner, start, end, path[:-1], size)
        elif inner and inner.full_name == "google.protobuf.Timestamp":
            self._timestamp(start, end, path, size)
        elif inner:
            self._message(inner, start, end, path, size)
        elif own_wire == _SIZED:
            self.cells.append(Cell(start, end, encoding, path, size, is_unused=is_unused))
        else:  # Packed numbers.
            first, items = int(path[-1]), 0
            while start < end:
                after = self._extent(own_wire, start)[1]
                item = (*path[:-1], first + items)
                self.cells.append(Cell(start, after, encoding, item, size, None, bounds, is_unused))
                start, items = after, items + 1
        if len(self.cells) == size + 1:  # Nothing in it varies, so neither does its size.
            self.cells.pop()
        else:
            self.cells.append(Cell(end, end, steps.CLOSE, within=size))
        return items

    def _entry(self, kind: Any, place: int, end: int, path: Path, within: int) -> None:
        """Of a map with text for keys, as every serializer writes it: the key, then the value."""
        start, after = (
            self._extent(_SIZED, place + 1) if self._data[place : place + 1] == b"\n" else (0, end)
        )
        if after == end or kind.fields_by_number[1].type != 9:
            raise UnusualError
        tag, place = read_varint(self._data, after)
        path, extent = (*path, self._data[start:after].decode()), self._extent(tag & 7, place)
        if tag >> 3 != 2 or extent[1] != end or path in self._entries:
            raise UnusualError
        self._entries.add(path)
        self._field(kind.fields_by_number[2], tag & 7, (place, *extent), path, within)

    def _timestamp(self, start: int, end: int, path: Path, within: int) -> None:
        if end > start and self._data[start] == 0x08:
            seconds, place = read_varint(self._data, start + 1)
            nanos = read_varint(self._data, place + 1)[0] if place < end else 0
            self.cells.append(
                Cell(start, end, steps.TIMESTAMP, path, within, seconds * 10**6 + nanos // 1000)
            )

    def _extent(self, wire: int, place: int) -> tuple[int, int]:
        """Where a field's content starts and ends."""
        if wire in (_EIGHT_BYTES, _FOUR_BYTES):
            return place, place + (8 if wire == _EIGHT_BYTES else 4)
        if wire not in (_VARINT, _SIZED):
            raise UnusualError
        size, after = read_varint(self._data, place)
        return (place, after) if wire == _VARINT else (after, after + size)


def read_varint(data: bytes, place: int) -> tuple[int, int]:
    """The number and the place after it."""
    number = 0
    for count, byte in enumerate(data[place : place + 10]):
        number |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return number, place + count + 1
    raise UnusualError
