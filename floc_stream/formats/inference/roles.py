"""The guesser: which fields of a file or a topic hold the time, the series and the values."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from floc_stream.formats.inference.field_names import TIME_NAME
from floc_stream.formats.inference.fields import Fields, Kind
from floc_stream.formats.inference.keys import take_keys
from floc_stream.formats.inference.readings import take_values
from floc_stream.formats.settings import DEFAULT_TIME_FIELD


class Roles(NamedTuple):
    """Columns, by what they hold."""

    time: tuple[int, ...]
    keys: tuple[int, ...]
    values: tuple[int, ...]
    constant: Sequence[int] = ()
    """Likely keys that were left out, because they tell no series apart in the rows so far."""


def guess_roles(
    fields: Fields,
    given: Roles,
    notes: list[str],
    needs_keys: bool = True,
    needs_values: bool = True,
    labels: Collection[int] = (),
    context: Collection[int] = (),
) -> Roles:
    """Fills in the roles that are needed and not `given`, each from the columns still free.

    `labels` are columns that may be keys, but are no values. `context` are the reverse: a state,
    a mode or a load. What the user should know of the guess is added to `notes`.
    """
    time, keys, values, constant = given
    set_aside = {column: fields.free.pop(column) for column in context if column in fields.free}
    time = fields.take_time(time, notes)
    if needs_keys and not keys:
        keys, constant = take_keys(fields, time, bool(values), notes)
    fields.take([column for column in labels if column in fields.free])
    fields.free = dict(sorted((fields.free | set_aside).items()))
    # A table may hold nothing but states, for the readings of another.
    has_only_words = context and not fields.of(Kind.NUMBER, Kind.EMPTY)
    if needs_values and not values and not has_only_words:
        values = take_values(fields, time, bool(keys), notes)
    return Roles(time, keys, values, constant)


def likeliest_time(fields: Fields, unfit: Collection[int]) -> list[int]:
    """The free column likeliest to hold the time, if any, leaving aside the `unfit`."""
    usual, dates, named = (
        [column for column in columns if column not in unfit]
        for columns in (
            fields.called(DEFAULT_TIME_FIELD),
            fields.of(Kind.DATE),
            fields.called(TIME_NAME),
        )
    )
    found = usual or [column for column in dates if column in named] or dates or named
    if any(fields.sample[column] != fields.sample[found[0]] for column in found):
        fields.doubt("several columns could be the time", "--time-field", found)
    return found[:1]
