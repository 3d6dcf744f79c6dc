"""The key of a record that is read for rollups: its plain name, its value field and its labels."""

from collections.abc import Iterable

_MARKER, _SEPARATOR = b"\x1frollup\x1f", b"\x1f"
SEPARATOR = _SEPARATOR.decode()


def member_key(name: bytes, field: str, labels: Iterable[bytes]) -> bytes:
    """`labels` has the value of each of `MemberFields.labels`, and is empty where there is none."""
    return name + _MARKER + _SEPARATOR.join([field.encode(errors="backslashreplace"), *labels])


def split_member_key(key: bytes) -> tuple[bytes, list[str]]:
    """The plain name; and the field with the labels, or nothing if the format names its series."""
    name, marker, rest = key.partition(_MARKER)
    return name, rest.decode(errors="backslashreplace").split(SEPARATOR) if marker else []
