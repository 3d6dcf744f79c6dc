"""The cells of an Avro record, found by walking its bytes beside its schema."""

from collections.abc import Iterator
from typing import Any

from floc_stream.formats.layouts import steps
from floc_stream.formats.layouts.cells import INT64_MAX, INT64_MIN, Cell, Path, UnusualError
from floc_stream.formats.layouts.protobuf_cells import read_varint

_FLOATS = {"float": (steps.FLOAT32, 4), "double": (steps.FLOAT64, 8)}
_INTEGERS = {"int": (-(2**31), 2**31 - 1), "long": (INT64_MIN, INT64_MAX)}
_SIZED = {"string": steps.UTF8, "bytes": steps.BYTES}
_PLAIN = {"null", "boolean", *_FLOATS, *_INTEGERS, *_SIZED}


class AvroCells:
    """Lists a record's cells in `cells`.

    A union's branch, an enum, a boolean and a list's length get none, and so become fixed bytes of
    the layout.
    """

    def __init__(self, data: bytes, start: int, schema: Any) -> None:
        """`data` must already have been parsed without error, since it is not checked here."""
        self._data, self._position = data, start
        self._named = dict(_named_types(schema))
        self.cells: list[Cell] = []
        if not isinstance(schema, dict) or schema["type"] not in ("record", "array", "map"):
            raise UnusualError
        self._walk(schema, ())

    def _walk(self, schema: Any, path: Path) -> None:
        if isinstance(schema, list):
            branch = self._read_long()
            if branch < 0:  # fastavro counts it from the end.
                raise UnusualError
            return self._walk(schema[branch], path)
        if isinstance(schema, str):
            schema = {"type": schema} if schema in _PLAIN else self._named[schema]
        kind, start = schema["type"], self._position
        if kind == "record":
            for field in schema["fields"]:
                self._walk(field["type"], (*path, field["name"]))
        elif kind in ("array", "map"):
            self._items(schema, path)
        elif kind in _FLOATS:
            self._position += _FLOATS[kind][1]
            self.cells.append(Cell(start, self._position, _FLOATS[kind][0], path))
        elif kind in _INTEGERS:
            integer = self._read_long()
            self.cells.append(
                Cell(
                    start,
                    self._position,
                    steps.ZIGZAG,
                    path,
                    integer=integer,
                    bounds=_INTEGERS[kind],
                )
            )
        elif kind in _SIZED:
            self._sized(_SIZED[kind], path, has_cells="logicalType" not in schema)
        elif kind == "enum":
            self._read_long()
        else:
            self._position += schema.get("size", kind == "boolean")
        return None

    def _sized(self, encoding: int, path: Path, has_cells: bool) -> bytes:
        """Reads a string or bytes with its length prefix, and returns its content."""
        start, size, size_cell = self._position, self._read_long(), len(self.cells)
        if size < 0:
            raise UnusualError
        first, self._position = self._position, self._position + size
        if has_cells:
            self.cells += [
                Cell(start, first, steps.ZIGZAG_SIZE),
                Cell(first, self._position, encoding, path, size_cell),
                Cell(self._position, self._position, steps.CLOSE, size_cell=size_cell),
            ]
        return self._data[first : self._position]

    def _items(self, schema: dict[str, Any], path: Path) -> None:
        seen: set[str | int] = set()
        while count := self._read_long():
            if count < 0:  # A block that states its size in bytes, which would vary.
                raise UnusualError
            for _ in range(count):
                step = self._sized(0, (), False).decode() if schema["type"] == "map" else len(seen)
                if step in seen:
                    raise UnusualError
                seen.add(step)
                self._walk(schema.get("items") or schema["values"], (*path, step))

    def _read_long(self) -> int:
        bits, self._position = read_varint(self._data, self._position)
        return (bits >> 1) ^ -(bits & 1)


def _named_types(schema: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(schema, list):
        for branch in schema:
            yield from _named_types(branch)
    elif isinstance(schema, dict):
        if "name" in schema:
            yield schema["name"], schema
        inner = [field["type"] for field in schema.get("fields", ())]
        yield from _named_types([*inner, schema.get("items"), schema.get("values")])
