"""What an input must give so that its series can be judged in their context."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

from floc_stream.engine.context.cohorts import is_field
from floc_stream.engine.context.settings import Context
from floc_stream.engine.naming import Naming
from floc_stream.formats.limits import MAX_KEY_BYTES

_CACHED_KEYS = 1 << 18


@dataclass(frozen=True)
class ContextFields:
    """The fields that --when, --mode and --given name, and the labels of --by."""

    fields: tuple[str, ...] = ()
    """Each is read as a series of its unit, whether or not --value-field lists it."""
    worded: tuple[str, ...] = ()
    """Those that may hold words. A state such as `rpm > 100` may not."""
    required: tuple[str, ...] = ()
    """Those of the flags. A rule's may be meant for another input."""
    by: tuple[str, ...] = ()
    has_peers: bool = False

    @classmethod
    def of(cls, contexts: Sequence[Context], by: tuple[str, ...] = ()) -> Self:
        """The first context is that of the flags, and any others are the rules'."""
        conditions = [each.when for each in contexts if each.when]
        worded = [each.field for each in conditions if each.operator in ("", "==", "!=")]
        return cls(
            tuple(dict.fromkeys(name for each in contexts for name in each.fields)),
            tuple(dict.fromkeys(worded + [each.mode for each in contexts if each.mode])),
            contexts[0].fields,
            by,
            any(each.peers for each in contexts),
        )

    def __bool__(self) -> bool:
        return bool(self.fields or self.has_peers)


def field_test(naming: Naming, fields: Sequence[str]) -> Callable[[bytes], bool]:
    """A test of whether a key's series is one of these fields."""

    @lru_cache(_CACHED_KEYS)
    def is_one(key: bytes) -> bool:
        series = naming.series(key)
        return any(is_field(series, field) for field in fields)

    # A longer key is rejected later, and must not fill the cache.
    return lambda key: bool(fields) and len(key) <= MAX_KEY_BYTES and is_one(key)
