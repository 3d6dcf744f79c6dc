"""A bound on what one record may unpack into. A byte or two can stand for a whole struct."""

from floc_stream.errors import InputError

MAX_FIELDS = 1_000_000
_STRUCT_COST = 5  # A dict's own size, counted in fields.


class Budget:
    """Counts the fields that one record has unpacked into, and rejects it beyond MAX_FIELDS."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._left = MAX_FIELDS

    def spend_on_struct(self, fields: int) -> None:
        self._left -= _STRUCT_COST + fields
        if self._left < 0:
            raise InputError("the record holds too many nested records")
