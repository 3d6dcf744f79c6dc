"""The typed struct that describes a usual JSON record, for the fast path."""

from collections.abc import Callable
from datetime import datetime
from operator import attrgetter
from typing import Annotated, Any

import msgspec

from floc_stream.formats.json.envelopes import HARMLESS
from floc_stream.formats.settings import (
    DEFAULT_TIME_FIELD,
    DEFAULT_VALUE_FIELD,
    HEADER_PREFIX,
    KAFKA_KEY,
    FieldSettings,
)

_Time = (
    Annotated[datetime, msgspec.Meta(tz=True)]
    | Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
    | float
)


def struct_parser(settings: FieldSettings) -> Callable[[Any], Any] | None:
    """Parses to an object with `value`, `time` and `key`. None where no struct fits the fields."""
    if len(settings.value_field) > 1 or len(settings.key_field) > 1:
        return None
    time = ("time", _Time) if settings.time_field else ("time", _Time | None, None)
    fields: dict[str, Any] = {
        (*settings.value_field, DEFAULT_VALUE_FIELD)[0]: ("value", float | None),
        settings.time_field or DEFAULT_TIME_FIELD: time,
        **dict.fromkeys(settings.key_field, ("key", str)),
    }
    if len(fields) < 2 + len(settings.key_field):
        return None
    if any("[" in p or p in (KAFKA_KEY, *HARMLESS) or p.startswith(HEADER_PREFIX) for p in fields):
        return None
    # An envelope fails to parse, and so goes to the general reader.
    fields |= {name: (f"not_{name}", kind, None) for name, kind in HARMLESS.items()}
    try:
        return msgspec.json.Decoder(_struct(fields)).decode
    except ValueError:  # msgspec refuses a name with quotes, and one that is also a path's start.
        return None


def _struct(fields: dict[str, Any]) -> type:
    own = {path: field for path, field in fields.items() if "." not in path}
    members, names = list(own.values()), {field[0]: path for path, field in own.items()}
    shortcuts: dict[str, property] = {}
    for number, start in enumerate({path.partition(".")[0] for path in fields.keys() - own}):
        below = {
            path.removeprefix(f"{start}."): field
            for path, field in fields.items()
            if path.startswith(f"{start}.")
        }
        members.append((f"part{number}", _struct(below)))
        names[f"part{number}"] = start
        shortcuts |= {f[0]: property(attrgetter(f"part{number}.{f[0]}")) for f in below.values()}
    return msgspec.defstruct(
        "Usual", members, rename=names, namespace=shortcuts, kw_only=True, gc=False
    )
