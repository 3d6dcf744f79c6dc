"""Avro bodies: their documents, which fastavro reads, and their cells."""

import io
import json
import math
from datetime import UTC, date, datetime
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from floc_stream.errors import InputError
from floc_stream.formats.json.connect import CONNECT_TIMES, Epoch, from_epoch, to_decimal
from floc_stream.formats.layouts import steps
from floc_stream.formats.layouts.protobuf_cells import read_zigzag
from floc_stream.formats.layouts.steps import INT64_MAX, INT64_MIN, Cell, Path, Sample, UnusualError
from floc_stream.formats.limits import Budget

MAX_DEPTH = 32
"""How deeply Avro records may be nested."""

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_FLOATS = {"float": (steps.FLOAT32, 4), "double": (steps.FLOAT64, 8)}
_INTEGERS = {"int": (-(2**31), 2**31 - 1), "long": (INT64_MIN, INT64_MAX)}
_SIZED = {"string": steps.UTF8, "bytes": steps.BYTES}
_KEYWORDS = (*_PRIMITIVES, "record", "error", "enum", "array", "map", "fixed")
_UTC, _LOCAL, _DAY = datetime(1970, 1, 1, tzinfo=UTC), datetime(1970, 1, 1), 86_400
_PER_SECOND = {"millis": 10**3, "micros": 10**6, "nanos": 10**9}
_AVRO_TIMES: dict[tuple[str, str], Epoch] = {
    ("int", "date"): (date(1970, 1, 1), 1),
    **{("long", f"timestamp-{unit}"): (_UTC, _DAY * n) for unit, n in _PER_SECOND.items()},
    **{("long", f"local-timestamp-{unit}"): (_LOCAL, _DAY * n) for unit, n in _PER_SECOND.items()},
}
TIME = "floc-time"
"""A logical type that replaces Avro's times.

fastavro's own readers refuse a whole record for one unused time that is out of range.
"""
DECIMAL = "floc-decimal"
"""A logical type that replaces decimal, on which fastavro's own reader takes quadratic time."""


def _decimal(data: bytes, schema: dict[str, Any], _: object) -> object:
    return to_decimal(data or b"\0", schema["scale"])


def _counted(record: dict[str, Any], schema: dict[str, Any], _: object) -> object:
    schema["budget"].spend_on_struct(len(record))
    return record


_READERS: dict[str, Any] = LOGICAL_READERS
_READERS["record-floc-counted"] = _counted
_READERS[f"bytes-{DECIMAL}"] = _READERS[f"fixed-{DECIMAL}"] = _decimal
_READERS[f"int-{TIME}"] = _READERS[f"long-{TIME}"] = lambda n, schema, _: from_epoch(
    schema["epoch"], n
)


class AvroParser:
    def __init__(self, text: str, references: dict[str, str], reads_clocks: bool = False) -> None:
        """With `reads_clocks`, a time of day is a `time` and not a number, as a table needs it."""
        named: dict[str, Any] = {}
        for part in (*references.values(), text):
            schema = fastavro.parse_schema(_tolerated(json.loads(part)), named)
        self._budget = Budget()
        rewriter = _SafeRewriter(named, self._budget, reads_clocks)
        self.schema, self._records = rewriter.rewrite(schema, 0), rewriter.records
        self._parsed = fastavro.parse_schema(self.schema)

    def parse(self, body: bytes, exactly: bool = False) -> object:
        if self.schema == "bytes":  # Confluent's serializers write these with no length.
            return body
        document = self.read(stream := io.BytesIO(body))
        if exactly and stream.tell() < len(body):
            raise InputError("not Avro of its schema (bytes are left over)")
        return document

    def read(self, stream: io.BytesIO) -> object:
        """The next record of the stream."""
        self._budget.reset()
        try:
            return fastavro.schemaless_reader(stream, self._parsed, None)
        except InputError:
            raise
        except Exception as error:  # fastavro has no error type for damaged bytes.
            raise InputError(f"not Avro of its schema ({type(error).__name__})") from None

    def sample(self, data: bytes, start: int) -> Sample:
        document = self.parse(data[start:])
        return Sample(data, document, AvroCells(data, start, self.schema, self._records).cells)


def _tolerated(schema: Any) -> Any:
    """The schema without the parts that a registry accepts but fastavro refuses.

    Defaults are dropped too, since reading needs none.
    """
    if isinstance(schema, list):
        return [*map(_tolerated, schema)]
    if not isinstance(schema, dict):
        return schema
    kind = schema.get("type")
    if kind not in _KEYWORDS:  # Such as {"type": "x.A"}, which only wraps a type.
        return _tolerated(kind)
    plain = {key: part for key, part in schema.items() if key != "default"}
    plain |= {key: _tolerated(plain[key]) for key in ("items", "values") if key in plain}
    if "fields" in plain:
        fields = plain["fields"]
        plain["fields"] = [
            {"name": each["name"], "type": _tolerated(each["type"])} for each in fields
        ]
    if not _has_valid_logical_type(plain):  # The specification says to ignore such a one.
        plain = {key: plain[key] for key in plain.keys() - {"logicalType", "precision", "scale"}}
    return plain


def _has_valid_logical_type(schema: dict[str, Any]) -> bool:
    if schema.get("logicalType") != "decimal":
        return isinstance(schema.get("logicalType"), str)
    precision, scale = schema.get("precision", 0), schema.get("scale", 0)
    if schema["type"] not in ("bytes", "fixed") or {type(precision), type(scale)} != {int}:
        return False
    most = (8 * schema["size"] - 1) * math.log10(2) if schema["type"] == "fixed" else math.inf
    return bool(0 <= scale <= precision and 0 < precision <= most)


class _SafeRewriter:
    """Rewrites a schema into one of the same encoding, under which no bytes can do harm.

    fastavro trusts its input: deep recursion overflows the C stack, and a few bytes can ask for
    2**62 items that take no space. So each record type is copied for each depth, and a type
    that cannot be read replaces both a record that is too deep and an array's zero-size items.
    """

    def __init__(self, named: dict[str, Any], budget: Budget, reads_clocks: bool) -> None:
        self._named, self._reads_clocks = named, reads_clocks
        self._counted = {"logicalType": "floc-counted", "budget": budget}
        self.records: dict[str, Any] = {}
        """The new record types by name. The new schema refers to no other type by its name."""
        self._names: dict[tuple[str, int], str] = {}
        self._empty: set[str] = {"null"}
        self._count = 0

    def rewrite(self, schema: Any, depth: int) -> Any:
        if isinstance(schema, list):
            return [self.rewrite(branch, depth) for branch in schema]
        if isinstance(schema, str):
            return schema if schema in _PRIMITIVES else self.rewrite(self._named[schema], depth)
        kind, logical = schema["type"], schema.get("logicalType")
        if kind in ("record", "error"):
            return self._record(schema, depth)
        if kind == "map":
            return {"type": kind, "values": self.rewrite(schema["values"], depth)}
        if kind == "array":
            items = self.rewrite(schema["items"], depth)
            return {"type": kind, "items": self._unreadable() if self._is_empty(items) else items}
        if kind == "enum":
            return {"type": kind, "name": self._name(), "symbols": schema["symbols"]}
        plain = {"type": kind}
        if kind == "fixed":
            plain |= {"name": self._name(), "size": schema["size"]}
        if logical == "decimal":
            return plain | {"logicalType": DECIMAL, "scale": schema.get("scale", 0)}
        if self._reads_clocks and logical in ("time-millis", "time-micros"):
            return plain | {"logicalType": logical}
        epoch = _AVRO_TIMES.get((kind, logical)) or CONNECT_TIMES.get(
            str(schema.get("connect.name"))
        )
        if epoch and kind in ("int", "long"):
            return plain | {"logicalType": TIME, "epoch": epoch}
        return plain if kind == "fixed" else kind

    def _record(self, schema: dict[str, Any], depth: int) -> Any:
        if depth >= MAX_DEPTH:
            return self._unreadable()
        if known := self._names.get((schema["name"], depth)):
            return known
        name = self._names[schema["name"], depth] = self._name()
        fields = [
            {"name": field["name"], "type": self.rewrite(field["type"], depth + 1)}
            for field in schema["fields"]
        ]
        if all(self._is_empty(field["type"]) for field in fields):
            self._empty.add(name)
        self.records[name] = {"type": "record", "name": name, "fields": fields}
        return self.records[name] | (self._counted if depth else {})

    def _is_empty(self, schema: Any) -> bool:
        if isinstance(schema, dict):
            return schema.get("size") == 0 or schema.get("name", schema["type"]) in self._empty
        return isinstance(schema, str) and schema in self._empty

    def _unreadable(self) -> dict[str, Any]:
        return {"type": "enum", "name": self._name(), "symbols": []}

    def _name(self) -> str:
        self._count += 1
        return f"t{self._count}"


class AvroCells:
    """Lists a record's cells in `cells`, by walking its bytes beside its schema.

    A union's branch, an enum, a boolean and a list's length get none, and so become fixed bytes of
    the layout.
    """

    def __init__(self, data: bytes, start: int, schema: Any, records: dict[str, Any]) -> None:
        """`data` must already have been parsed without error, since it is not checked here."""
        self._data, self._position, self._records = data, start, records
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
            schema = {"type": schema} if schema in _PRIMITIVES else self._records[schema]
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
            integer, bounds = self._read_long(), _INTEGERS[kind]
            cell = Cell(start, self._position, steps.ZIGZAG, path, integer=integer, bounds=bounds)
            self.cells.append(cell)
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
        number, self._position = read_zigzag(self._data, self._position)
        return number
