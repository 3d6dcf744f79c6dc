"""Adds to and removes from a series' chain of followed changes, and writes their follow-ups."""

from floc_stream.compiled import Row, part
from floc_stream.detection.followed import (
    FOLLOW_UPS,
    FREE,
    MOST_FOLLOWED,
    NEW_NORMAL,
    OPEN,
    Following,
)

MOST_FOLLOW_UPS = 3 * MOST_FOLLOWED  # For one record.


@part
def tell(following: Following, change: Row, series: Row) -> None:
    """Write a follow-up of the change as it stands."""
    change.told_clock, change.told_records = series.core.clock, change.records
    change.told_ratio = change.ratio
    following.follow_ups[following.counts[FOLLOW_UPS]] = change
    following.counts[FOLLOW_UPS] += 1
    change.is_told = True


@part
def append(following: Following, series: Row) -> int:
    """The row of a new, blank change at the chain's end."""
    _make_room(following, series)
    following.counts[FREE] -= 1
    rows, new = following.rows, following.free[following.counts[FREE]]
    rows[new] = rows[0]
    last = series.latest.followed
    if not last:
        series.latest.followed = new
        return new
    while rows[last].link:
        last = rows[last].link
    rows[last].link = new
    return new


@part
def remove(following: Following, series: Row, row: int) -> None:
    """Stop following a change. One that is still open is told as the new normal."""
    rows, change = following.rows, following.rows[row]
    if change.status == OPEN:
        change.status, change.is_growing = NEW_NORMAL, False
        tell(following, change, series)
    earlier = series.latest.followed
    if earlier == row:
        series.latest.followed = change.link
    else:
        while rows[earlier].link != row:
            earlier = rows[earlier].link
        rows[earlier].link = change.link
    following.free[following.counts[FREE]] = row
    following.counts[FREE] += 1


@part
def remove_all(following: Following, series: Row) -> None:
    while series.latest.followed:
        remove(following, series, series.latest.followed)


@part
def _make_room(following: Following, series: Row) -> None:
    """In a full chain, drop a change that is over, or else the second oldest.

    The oldest knows where the series stood before all of them.
    """
    rows, row, count = following.rows, series.latest.followed, 0
    spare = rows[row].link
    while row:
        spare = row if rows[row].status > rows[spare].status else spare
        row, count = rows[row].link, count + 1
    if count == MOST_FOLLOWED:
        remove(following, series, spare)
