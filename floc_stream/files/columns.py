"""Which columns of a file hold the series, the time and the values."""

from dataclasses import dataclass

from floc_stream.errors import InputError
from floc_stream.formats.settings import (
    DEFAULT_KEY_FIELD,
    DEFAULT_TIME_FIELD,
    DEFAULT_VALUE_FIELD,
    FieldSettings,
)
from floc_stream.formats.values import quoted

_MOST_LISTED = 30


@dataclass(frozen=True)
class Columns:
    key: str | None
    time: str | None
    values: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [name for name in (self.key, self.time, *self.values) if name is not None]


def choose_columns(header: list[str], settings: FieldSettings) -> Columns:
    named = {settings.key_field, settings.time_field, *settings.value_field}
    free = [name for name in header if name and name not in named]
    key = settings.key_field or (DEFAULT_KEY_FIELD if DEFAULT_KEY_FIELD in free else None)
    time = settings.time_field or (DEFAULT_TIME_FIELD if DEFAULT_TIME_FIELD in free else None)
    others = tuple(name for name in free if name != time)
    is_wide = key is None and others and DEFAULT_VALUE_FIELD not in others
    values = settings.value_field or (others if is_wide else (DEFAULT_VALUE_FIELD,))

    _check(header, key, "--key-field")
    _check(header, time, "--time-field")
    for name in values:
        _check(header, name, "--value-field")
        if name in (key, time):
            raise InputError("name the column of values with --value-field")
    return Columns(key, time, values)


def _check(header: list[str], name: str | None, flag: str) -> None:
    if name is None:
        return
    if name not in header:
        listed = ", ".join(map(quoted, header[:_MOST_LISTED]))
        more = ", ..." if len(header) > _MOST_LISTED else ""
        raise InputError(f"no column {quoted(name)} among {listed}{more}; choose one with {flag}")
    if header.count(name) > 1:
        raise InputError(f"several columns are named {quoted(name)}")
