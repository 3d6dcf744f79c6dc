"""The key of a record that is read for rollups: its plain name, its value field and its labels."""

from collections.abc import Iterable

_MARKER, _SEPARATOR = b"\x1frollup\x1f", b"\x1f"
SEPARATOR = _SEPARATOR.decode()


def member_key(name: bytes, field: str, labels: Iterable[bytes]) -> bytes:
    """Packs the three into one key.

    `labels` has a value for each of `MemberFields.labels`, which is empty if the record lacks it.
    """
    return name + _MARKER + _SEPARATOR.join([field.encode(errors="backslashreplace"), *labels])


def split_member_key(key: bytes) -> tuple[bytes, list[str]]:
    """Returns the plain name, and a list of the value field and the labels' values.

    The list is empty for a key that `member_key` did not make, as in formats that name their
    series.
    """
    name, marker, rest = key.partition(_MARKER)
    return name, rest.decode(errors="backslashreplace").split(SEPARATOR) if marker else []
