"""The bounds on one record. They are far above real use, and keep any record from doing harm."""

from floc_stream.errors import InputError

MAX_RECORD_BYTES = 8 << 20
MAX_KEY_BYTES = 4096
# Tags are repeated in each field's name, so a small record could ask for gigabytes of names.
MAX_NAMES_BYTES = 8 * MAX_RECORD_BYTES
MAX_NESTING = 200
MAX_FIELDS = 1_000_000
LONG_KEY = f"the series' name is longer than {MAX_KEY_BYTES:,} bytes"

_STRUCT_COST = 5  # A dict's own size, counted in fields.


def checked_key(key: bytes) -> bytes:
    if len(key) > MAX_KEY_BYTES:
        raise InputError(LONG_KEY)
    return key


class Budget:
    """Bounds what one binary record unpacks into. A byte or two can stand for a whole struct."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._left = MAX_FIELDS

    def spend_on_struct(self, fields: int) -> None:
        self._left -= _STRUCT_COST + fields
        if self._left < 0:
            raise InputError("the record holds too many nested records")
