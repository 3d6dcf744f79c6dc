"""The table inside a document that makes up a whole file, such as the answer of a web API."""

from collections.abc import Iterator
from typing import Any

from floc_stream.formats.inference.field_names import KEY_NAME, words
from floc_stream.formats.paths import find

LONGEST_FIELD_LIST = 8
"""A list up to this long is taken for fields of one record, such as the values of its probes. A
longer one is taken for the rows of a table.
"""


def rows_in(document: object) -> list[Any] | None:
    """The rows of the table in the document's longest list, or None if there is no such table.

    The list may hold objects, or arrays that a "columns" field names, or be one of several parallel
    columns.
    """
    owner, name = max(_lists(document), key=lambda each: len(each[0][each[1]]), default=({}, ""))
    if not owner or len(items := owner[name]) <= LONGEST_FIELD_LIST:
        return None
    if isinstance(items[0], dict):
        return list(items)
    if isinstance(items[0], list):
        names = owner.get("columns")
        if not isinstance(names, list):
            return None
        return [
            dict(zip(map(str, names), row, strict=False)) if isinstance(row, list) else row
            for row in items
        ]
    columns = {
        n: each for n, each in owner.items() if isinstance(each, list) and len(each) == len(items)
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def rows_of_one_series(item: object) -> list[dict[str, Any]] | None:
    """Copies the series' name from a list's first row to the others. None if it has no name.

    Home Assistant's history names the series only in the first row.
    """
    if not (isinstance(item, list) and item and all(isinstance(row, dict) for row in item)):
        return None
    names = {
        field: value
        for field, value in item[0].items()
        if isinstance(value, str) and KEY_NAME.fullmatch(words(field))
    }
    return [names | row for row in item] if names else None


def has_long_list(document: object, path: str) -> bool:
    """Whether `path` picks one item out of a long list."""
    starts = (path[:index] for index, character in enumerate(path) if character == "[")
    found = (find(document, start) for start in starts)
    return any(isinstance(each, list) and len(each) > LONGEST_FIELD_LIST for each in found)


def _lists(node: object) -> Iterator[tuple[dict[str, Any], str]]:
    """Each list with the object that holds it. A list of one object is only a wrapper."""
    for name, child in node.items() if isinstance(node, dict) else ():
        if isinstance(node, dict) and isinstance(child, list):
            yield node, name
        yield from _lists(child[0] if isinstance(child, list) and len(child) == 1 else child)
