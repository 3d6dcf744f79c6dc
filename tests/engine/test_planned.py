"""Planned windows: when they occur, and that a series teaches and raises nothing in them."""

import json
from datetime import UTC, date, datetime

import numpy as np
import pytest

from floc_stream import Fleet
from floc_stream.engine.planned import calendars
from floc_stream.engine.planned.schedule import Schedule
from floc_stream.engine.planned.settings import WindowSettings
from floc_stream.errors import InputError
from tests.support.processes import run_cli

START = int(datetime(2026, 3, 2, tzinfo=UTC).timestamp())
FROM, UNTIL = 1000, 1120  # Minutes.
WINDOW = {"from": START + 60 * FROM, "until": START + 60 * UNTIL}
MINUTES = np.arange(2000)
INSIDE = (MINUTES >= FROM) & (MINUTES < UNTIL)

CALENDAR = """BEGIN:VCALENDAR
VERSION:2.0
BEGIN:VEVENT
UID:christmas
DTSTART;VALUE=DATE:20201225
RRULE:FREQ=YEARLY
END:VEVENT
BEGIN:VEVENT
UID:patching
DTSTART;TZID=America/New_York:20261201T220000
DURATION:PT90M
RRULE:FREQ=WEEKLY;COUNT=3
EXDATE;TZID=America/New_York:20261208T220000
END:VEVENT
BEGIN:VEVENT
UID:called-off
STATUS:CANCELLED
DTSTART:20261210T100000Z
DTEND:20261210T110000Z
END:VEVENT
END:VCALENDAR
"""


def spans(table, since, until, zone="UTC"):
    schedule = Schedule(WindowSettings(windows=[table]).resolve(zone))
    ends = (
        int(datetime.fromisoformat(f"{day}T00:00Z").timestamp()) * 10**6 for day in (since, until)
    )
    return [
        " to ".join(f"{datetime.fromtimestamp(time / 1e6, UTC):%m-%d %H:%M}" for time in span)
        for span in schedule.between(*ends)
    ]


def noise(seed=0):
    return 100 + np.random.default_rng(seed).normal(size=len(MINUTES))


def events_of(series, windows=(WINDOW,), rows_at_once=10**6, **settings):
    """NaN stands for no record. Each event as its key, type, whether it ends one, and minute."""
    fleet = Fleet(windows=windows, **{"kinds": "all"} | settings)
    rows = [
        (key, START + 60 * minute, values[minute])
        for minute in MINUTES.tolist()
        for key, values in series.items()
        if not np.isnan(values[minute])
    ]
    batches = (rows[start : start + rows_at_once] for start in range(0, len(rows), rows_at_once))
    events = [event for batch in batches for event in fleet.update(*zip(*batch, strict=True))]
    minutes = [(datetime.fromisoformat(e.timestamp).timestamp() - START) / 60 for e in events]
    return sorted((e.key, e.type, bool(e.ends), m) for e, m in zip(events, minutes, strict=True))


def test_cron_follows_the_zone_through_a_clock_change():
    nightly = {"cron": "30 2 * * *", "lasts": "1h"}
    assert spans(nightly, "2026-03-28", "2026-03-31", "Europe/Berlin") == [
        "03-28 01:30 to 03-28 02:30",
        "03-29 01:00 to 03-29 02:00",  # There is no 02:30 in that night.
        "03-30 00:30 to 03-30 01:30",
    ]


def test_a_window_that_began_weeks_earlier_still_holds():
    table = {"cron": "0 0 1 jan *", "lasts": "70d"}
    assert spans(table, "2026-03-10", "2026-03-20") == ["03-10 00:00 to 03-12 00:00"]


def test_dates_and_plain_times_are_in_the_zone():
    table = {"from": date(2026, 7, 1), "until": datetime(2026, 7, 1, 6), "timezone": "Asia/Tokyo"}
    assert spans(table, "2026-06-30", "2026-07-02") == ["06-30 15:00 to 06-30 21:00"]


def test_a_calendar_has_repeats_exceptions_and_whole_days(tmp_path):
    (path := tmp_path / "plan.ics").write_text(CALENDAR)
    assert spans({"calendar": path}, "2026-12-01", "2026-12-31", "Europe/Berlin") == [
        "12-02 03:00 to 12-02 04:30",
        "12-16 03:00 to 12-16 04:30",
        "12-24 23:00 to 12-25 23:00",
    ]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"cron": "0 2 * * sun"}, "give from and until, from and lasts, cron and lasts, or"),
        ({"cron": "0 25 * * *", "lasts": "1h"}, "bad hour"),
        ({"cron": "@daily", "lasts": "1h"}, "five fields"),
        ({"from": "2026-01-02", "until": "2026-01-01"}, "earlier than until"),
        ({"from": "soon", "lasts": "1h"}, "from: "),
        ({"from": 20260701, "lasts": "1h"}, "could be a date or epoch seconds"),
        ({"from": "2026-07-01", "until": "202607020600"}, "could be a date or epoch seconds"),
        ({"calendar": "absent.ics"}, "cannot read absent.ics"),
        ({"calendar": __file__}, "no usable iCalendar"),
        (WINDOW | {"mtach": "db*"}, "mtach is not a setting"),
    ],
)
def test_a_bad_window_is_named(table, said):
    with pytest.raises(InputError, match=f"window 2: .*{said}"):
        Fleet(windows=[WINDOW, table])


@pytest.mark.parametrize(
    "text", ["", CALENDAR.replace("WEEKLY", "SECONDLY"), CALENDAR.replace("20201225", "soon")]
)
def test_a_calendar_that_cannot_be_expanded_is_refused_at_once(tmp_path, text):
    (path := tmp_path / "plan.ics").write_text(text)
    with pytest.raises(InputError, match="no usable iCalendar"):
        Fleet(windows=[{"calendar": path}])


def calendar_of(tmp_path, *events, zone=""):
    bodies = "".join(f"BEGIN:VEVENT UID:a {event} END:VEVENT " for event in events)
    text = f"BEGIN:VCALENDAR VERSION:2.0 {zone} {bodies} END:VCALENDAR"
    (path := tmp_path / "plan.ics").write_text("\n".join(text.split()))
    return {"calendar": path}


def custom_zone(winter, summer):
    changes = (("DAYLIGHT", 3, winter, summer), ("STANDARD", 10, summer, winter))
    parts = "".join(
        f"BEGIN:{name} DTSTART:1970{month:02}25T020000 TZOFFSETFROM:{old} TZOFFSETTO:{new} "
        f"RRULE:FREQ=YEARLY;BYMONTH={month};BYDAY=-1SU END:{name} "
        for name, month, old, new in changes
    )
    return f"BEGIN:VTIMEZONE TZID:Plant {parts} END:VTIMEZONE"


AN_HOUR = "DTSTART:20260105T020000Z DURATION:PT1H"


@pytest.mark.parametrize(
    ("event", "said"),
    [
        (f"{AN_HOUR} RRULE:FREQ=DAILY;INTERVAL=0", "INTERVAL below 1"),
        (f"{AN_HOUR} RRULE:FREQ=HOURLY;BYMINUTE=0,30", "more often than hourly"),
        (f"{AN_HOUR} RRULE:FREQ=DAILY;BYMINUTE=0,1,2,3,4;BYSECOND=0,1,2,3,4", "more often than"),
        (f"{AN_HOUR} RRULE:FREQ=HOURLY;BYSETPOS=2", "too long to follow"),
        ("DTSTART;TZID=Europe/Berln:20260105T020000 DURATION:PT1H", "zone 'Europe/Berln'"),
        (f"{AN_HOUR} RRULE:FREQ=DAILY EXDATE;TZID=Nowhere:20260106T020000", "zone 'Nowhere'"),
        ("DTSTART:20260105T020000Z DTEND:20260105T010000Z", "ends before it starts"),
        ("DTSTART;VALUE=DATE:20260105 DTEND;VALUE=DATE:20260104", "ends before it starts"),
    ],
)
def test_an_event_with_no_certain_hours_is_named(tmp_path, monkeypatch, event, said):
    monkeypatch.setattr(calendars, "_TRIAL_SECONDS", 0.3)
    for _ in range(2):  # A worker may be asked to read the same file again.
        with pytest.raises(InputError, match=said):
            Fleet(windows=[calendar_of(tmp_path, event)])


def test_events_that_share_a_uid_all_count_unless_one_is_a_later_version(tmp_path):
    events = [f"DTSTART:2026010{day}T020000Z DURATION:PT1H" for day in (5, 6, 7)]
    assert len(spans(calendar_of(tmp_path, *events), "2026-01-01", "2026-01-31")) == 3
    updated = calendar_of(tmp_path, events[0], f"SEQUENCE:1 {events[1]}")
    assert spans(updated, "2026-01-01", "2026-01-31") == ["01-06 02:00 to 01-06 03:00"]


def test_a_whole_day_may_end_on_itself(tmp_path):
    day = calendar_of(tmp_path, "DTSTART;VALUE=DATE:20260105 DTEND;VALUE=DATE:20260105")
    assert spans(day, "2026-01-01", "2026-01-31") == ["01-05 00:00 to 01-06 00:00"]


def test_each_calendar_has_its_own_custom_zones(tmp_path):
    event = "DTSTART;TZID=Plant:20260105T120000 DURATION:PT1H"
    for offsets, hour in ((("+0100", "+0200"), 11), (("-0500", "-0400"), 17)):
        table = calendar_of(tmp_path, event, zone=custom_zone(*offsets))
        assert spans(table, "2026-01-01", "2026-01-31")[0].startswith(f"01-05 {hour}:00")


@pytest.mark.parametrize("zone", [";TZID=Europe/Berlin", ";TZID=Plant", "", None])
def test_a_window_in_the_hour_that_the_clocks_skip_comes_right_after_it(tmp_path, zone):
    nightly = f"DTSTART{zone}:20260301T020000 DTEND{zone}:20260301T030000 RRULE:FREQ=DAILY"
    table = calendar_of(tmp_path, nightly, zone=custom_zone("+0100", "+0200"))
    if zone is None:
        table = {"from": datetime(2026, 3, 29, 2), "until": datetime(2026, 3, 29, 3)}
    found = spans(table, "2026-03-29", "2026-03-30", "Europe/Berlin")
    assert found == ["03-29 01:00 to 03-29 02:00"]


@pytest.mark.parametrize(
    "settings", [{}, {"method": "classic", "jump_threshold": 5, "kink_bins": "none"}]
)
def test_only_the_series_that_match_are_excused(settings):
    series = {key: noise(seed) - 60 * INSIDE for seed, key in enumerate(("db1", "web1"))}
    events = events_of(series, [WINDOW | {"match": "db*"}], **settings)
    assert {key for key, *_ in events} == {"web1"}


def test_a_window_teaches_nothing():
    def state(inside):
        fleet = Fleet(windows=[WINDOW], kinds="all")
        fleet.update(["a"] * len(MINUTES), START + 60 * MINUTES, np.where(INSIDE, inside, noise()))
        return fleet.states()

    assert state(0.0) == state(1e6 * noise(1))


@pytest.mark.parametrize("inside", [0.0, np.nan], ids=["records", "none"])
def test_a_change_that_outlasts_the_window_is_told_promptly(inside):
    values = np.where(INSIDE, inside, noise() - 20 * (MINUTES >= FROM))
    ((_, kind, _, minute),) = events_of({"a": values}, kinds="jump,kink")
    assert kind == "jump" and UNTIL <= minute <= UNTIL + 5


@pytest.mark.parametrize("has_records", [True, False])
def test_a_counter_that_stood_still_has_no_low_rate_afterwards(has_records):
    counts = np.cumsum(np.random.default_rng(0).poisson(6000, len(MINUTES)) * ~INSIDE)
    values = np.where(INSIDE & (not has_records), np.nan, counts)
    assert events_of({"a": values}) == []
    assert events_of({"a": values}, windows=()) != [] or not has_records


@pytest.mark.parametrize("rows_at_once", [7, 10**6])
@pytest.mark.parametrize("others", ["go on", "are excused and go on", "stop too"])
def test_silence_counts_only_outside_a_window(others, rows_at_once):
    series = {
        "db-back": np.where(INSIDE, np.nan, noise(1)),
        "db-late": np.where((MINUTES >= FROM) & (MINUTES < UNTIL + 60), np.nan, noise(2)),
        "db-dead": np.where(MINUTES >= FROM, np.nan, noise(3)),
        "web": np.where(INSIDE & (others == "stop too"), np.nan, noise(4)),
    }
    window = WINDOW | {"match": "db*" if others == "go on" else "*"}
    assert events_of(series, [window], rows_at_once) == [
        ("db-dead", "silent", False, UNTIL + 9),
        ("db-late", "silent", False, UNTIL + 9),
        ("db-late", "silent", True, UNTIL + 60),
    ]


def test_weekly_downtime_does_not_excuse_an_outage_as_long():
    windows = [{"from": START + 60 * first, "lasts": "2h"} for first in (200, 500, 800, 1100)]
    is_down = ((MINUTES - 200) % 300 < 120) & (MINUTES >= 200) & (MINUTES < 1600)
    events = events_of({"db": np.where(is_down, np.nan, noise()), "web": noise(1)}, windows)
    assert events == [("db", "silent", False, 1409), ("db", "silent", True, 1520)]


def test_a_wrong_clock_costs_no_expansion_for_centuries():
    fleet = Fleet(windows=[{"cron": "* * * * *", "lasts": "30s"}], kinds="all")
    assert fleet.update(["a"] * 3, [-5e10, 45, 9e10], [1.0, 2.0, 3.0]) == []


def test_scan_follows_the_config_and_finds_a_calendar_beside_it(tmp_path):
    (tmp_path / "plan.ics").write_text(CALENDAR)
    (tmp_path / "floc.toml").write_text('[[windows]]\ncalendar = "plan.ics"\n')
    first = int(datetime(2026, 12, 23, tzinfo=UTC).timestamp())
    levels = noise() - 50 * (MINUTES // 288 == 2) + 30 * (MINUTES >= 1500)
    rows = "".join(f"{first + 300 * row},{level}\n" for row, level in enumerate(levels))
    result = run_cli(
        "scan", "-", "--config", tmp_path / "floc.toml", input="timestamp,value\n" + rows
    )
    (event,) = map(json.loads, result.stdout.splitlines())
    assert event["direction"] == "up" and event["onset_index"] == 1500 - 288
    assert "288 in planned windows" in result.stderr
