from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from floc_stream.errors import InputError
from floc_stream.formats.times import to_microseconds

MOMENT = 1_700_000_000_250_000


@pytest.mark.parametrize(
    "value",
    [
        "2023-11-14T22:13:20.25Z",
        "2023-11-14t22:13:20.250000000z",
        "2023-11-14T17:13:20.25-05:00",
        " 2023-11-14 23:13:20.25 ",
        1_700_000_000.25,
        1_700_000_000_250,
        1_700_000_000_250_000,
        1_700_000_000_250_000_999,
        "1700000000250",
        "1700000000.25",
        np.int64(1_700_000_000_250),
        datetime(2023, 11, 14, 22, 13, 20, 250_000, UTC),
        datetime(2023, 11, 14, 23, 13, 20, 250_000),
        np.datetime64("2023-11-14T23:13:20.250000000"),
    ],
)
def test_spellings_of_one_moment(value):
    assert to_microseconds(value, ZoneInfo("Europe/Berlin")) == MOMENT


def test_a_date_is_its_midnight():
    assert to_microseconds("1970-01-02") == to_microseconds(date(1970, 1, 2)) == 86_400 * 10**6


@pytest.mark.parametrize(
    "value",
    ["", "soon", "2023-02-30", True, None, [1], np.nan, 1e300, 10**40, -9e10, np.datetime64("NaT")],
)
def test_what_is_not_a_time(value):
    with pytest.raises(InputError):
        to_microseconds(value)
