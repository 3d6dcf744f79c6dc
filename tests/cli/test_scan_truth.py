"""scan --truth: the table of faults, the summary, and what the report says of them."""

import gzip
import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from floc_stream.cli.input import faults as faults_module
from floc_stream.cli.input.faults import read_faults
from floc_stream.cli.main import commands
from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.incidents.truth import Fault
from tests.support.browser import browser_page  # noqa: F401

# ruff: noqa: F811

START, ROWS = 1_767_571_200, 6000  # 2026-01-05, with a row a minute.


def scan(folder, series, faults, *flags):
    """`faults` has the first and last row of each, its match and its note."""
    times = START + 60 * np.arange(len(next(iter(series.values()))))
    pd.DataFrame({"timestamp": times, **series}).to_csv(folder / "in.csv", index=False)
    table = pd.DataFrame(faults, columns=["start", "end", "match", "note"])
    table[["start", "end"]] = START + 60 * table[["start", "end"]]
    table.to_csv(folder / "faults.csv", index=False)
    arguments = ["scan", folder / "in.csv", "--incidents", "--truth", folder / "faults.csv"]
    arguments += ["--report", folder / "out.html", *flags]
    return CliRunner().invoke(commands, list(map(str, arguments)))


def reported_faults(folder):
    data = re.search(r'application/json">(.*?)</script>', (folder / "out.html").read_text())
    return json.loads(data[1])["truth"]["faults"]


def stories(folder):
    return [
        " ".join([*(text for _, text in each["seen"]), *each["cause"]])
        for each in reported_faults(folder)
    ]


def plant():
    """Two faults that page, one more change that does, a spike, and a fault that does not show."""
    pump, fan = np.random.default_rng(0).normal(50, 1, (2, ROWS))
    pump[2000:2100] += 30
    fan[3000:3020] -= 6
    fan[4000:4100] += 35
    pump[5000] = 950
    faults = [
        (2000, 2100, "pump", "<b>bearing</b>"),
        (3000, 3020, "f*", "belt"),
        (5000, 5002, "", "surge"),
        (5500, 5600, "fan", "unseen"),
    ]
    return {"pump": pump, "fan": fan}, faults


def test_the_summary_agrees_with_the_incidents_and_the_table_with_scans_of_its_own(tmp_path):
    result = scan(tmp_path, *plant())
    pages = [page for line in result.stdout.splitlines() for page in json.loads(line)["pages"]]
    needless = [page for page in pages if "2026-01-07T18:40" <= page["at"] <= "2026-01-07T20:20"]
    assert f"caught 2 of 4 faults; {len(needless)} needless pages" in result.stderr.splitlines()
    assert needless and re.search(r"missed +2026-01-08T11:20:00Z +surge", result.stderr)
    assert re.search(r"pump +<b>bearing</b> +\(paged \d min after it began\)", result.stderr)

    def row_of(scanned, min_score):
        return re.search(rf"(?m)^ +{min_score} +(.*?)( +\(this scan\))?$", scanned.stderr)[1]

    assert row_of(result, 50) != row_of(result, 90)
    assert row_of(result, 90) == row_of(scan(tmp_path, *plant(), "--min-score=90"), 90)
    belt = reported_faults(tmp_path)[1]
    assert belt["pagedAt"] is None and 50 in belt["caughtWith"]
    assert "--min-score 90" in stories(tmp_path)[1]


def test_the_report_marks_the_faults_and_explains_the_missed(browser_page, tmp_path):
    scan(tmp_path, *plant())
    page = browser_page
    page.goto((tmp_path / "out.html").as_uri())
    page.wait_for_selector("article .readings")
    assert "2 of 4" in page.inner_text("#tiles") and "(this scan)" in page.inner_text("#trials")
    surge, unseen, bearing, _ = page.locator("#fault-list li").all_inner_texts()
    assert "pump read 950 at 11:20" in surge and "spikes were not asked for" in surge
    assert "None of 101 readings in 1 series left the band" in unseen
    assert "<b>bearing</b>" in bearing and "Paged at 2026-01-06 09:2" in bearing
    assert page.locator("#timeline .missed").count() == 2
    pump = page.locator("article").filter(has=page.locator("h3", has_text="pump"))
    assert [pump.locator(f".fault.{fate}").count() for fate in ("caught", "missed")] == [1, 1]
    page.select_option("#least-severity", "needless")
    assert page.inner_text("#incident-list").startswith("critical 9")
    assert page.locator("#incident-list li").count() == 1

    page.locator("#fault-list a").first.click()
    page.wait_for_selector(".readout:has-text('2026-01-08 10:')")
    assert page.evaluate("() => document.activeElement.id") == "chosen"
    assert page.locator("article h3").first.inner_text() == "pump"
    page.get_by_text("Back to all").click()
    page.wait_for_selector("#fault-list a:focus:has-text('surge')")
    assert page.errors == []


def test_each_thing_that_holds_a_fault_back_is_named(tmp_path):
    values = np.random.default_rng(1).normal(50, 1, (5, ROWS))
    values[0, 2000:2100] -= 20
    values[1, 2500:2700] = np.nan
    values[2, 3000:3200] = 50.1
    values[3, 4000:4100] += 7
    values[4, 5000:5100] += 30
    series = {f"s{number}": each for number, each in enumerate(values)}
    faults = [(2000, 2100, "s0"), (2550, 2650, "s1"), (3000, 3200, "s2"), (4000, 4100, "s3")]
    faults += [(5050, 5090, "s4"), (5500, 5510, "s9"), (5700, 5720, "s0"), (9000, 9100, "s0")]
    (config := tmp_path / "floc.toml").write_text(
        f"[[windows]]\nfrom = {START + 60 * 5690}\nlasts = '1h'\n"
        "[[rules]]\nmatch = 's4'\nseverity = 'critical'"
    )
    flags = "--direction=up", "--min-severity=critical", "--config", config
    result = scan(tmp_path, series, [(*each, "") for each in faults], *flags)
    assert "caught 0 of 7 faults" in result.stderr and "no series matches 's9'" in result.stderr
    assert "1 of 8 faults lie outside the time of the readings" in result.stderr
    expected = [
        "held back, as it went in the other direction (--direction up)",
        "had no reading then, and silences were not asked for",
        "stood still at 50.1, but stuck values were not asked for",
        "a page needs 82 (--min-severity critical)",
        "An incident that had paged at 11:22 UTC on 2026-01-08 was still open",
        "No series that was watched matches it",
        "21 of 21 readings were not judged: planned",
    ]
    for story, words in zip(stories(tmp_path), expected, strict=True):
        assert words in story


def test_a_drift_that_was_held_back_is_named(tmp_path):
    drifting = np.random.default_rng(0).normal(50 - 0.05 * np.arange(-1000, 300).clip(0), 1)
    scan(tmp_path, {"a": drifting}, [(1000, 1299, "", "")], "--direction=up")
    assert re.match(r"a kink of -\d.* an hour .* \(--direction up\)", stories(tmp_path)[0])


def test_a_series_that_joins_an_incident_after_its_page_is_not_caught_by_it(tmp_path):
    values = np.random.default_rng(0).normal(50, 1, (2, 2100))
    values[0, 2000:] += 30
    values[1, 2005:] += 30
    series = {"pump/flow": values[0], "pump/heat": values[1]}
    result = scan(tmp_path, series, [(2005, 2099, "pump/heat", "")], "--kinds=all")
    assert "caught 0 of 1 faults" in result.stderr
    assert "It joined an incident that had paged at 09:22" in stories(tmp_path)[0]


def test_a_fault_while_the_unit_stands_still_was_not_judged(tmp_path):
    running = np.arange(1500) // 500 != 1
    flow = np.random.default_rng(0).normal(50, 1, 1500) * running
    series = {"running": running.astype(int), "flow": flow}
    scan(tmp_path, series, [(600, 699, "", "")], "--when=running")
    assert stories(tmp_path) == ["100 of 100 readings were not judged: stopped (100)."]


def test_a_warning_catches_the_fault_that_it_foresaw(tmp_path):
    filling = np.random.default_rng(0).normal(np.linspace(20, 105, 3000), 0.2)
    flags = "--limit=100", "--warn-before=6h"
    result = scan(tmp_path, {"disk": filling}, [(2823, 2999, "", "full")], *flags)
    assert "caught 1 of 1 faults; 0 needless pages" in result.stderr
    assert re.search(r"paged [4-7][.\d]* h before it began", result.stderr)


def test_a_wide_incident_catches_a_fault_of_any_of_its_series(tmp_path):
    values = np.random.default_rng(0).normal(50, 1, (230, 330))
    values[:, 300:] += 30
    series = {f"rack/{number}": each for number, each in enumerate(values)}
    result = scan(tmp_path, series, [(300, 329, name, "") for name in series], "--warmup=100")
    assert "caught 230 of 230 faults" in result.stderr


def test_the_report_cannot_overwrite_the_faults(tmp_path):
    result = scan(tmp_path, *plant(), "--report", tmp_path / "faults.csv")
    assert "it is the table of faults" in str(result.exception)


TEN, NOON = START + 36000, START + 43200
ISO = "2026-01-05T10:00:00Z", "2026-01-05T12:00:00Z"


def read(path, **settings):
    return read_faults(path, FileSettings.parse(settings), Remarks())


@pytest.mark.parametrize(
    "text",
    [
        f"start,end,match,note\n{TEN},{NOON},Kühler*,leak\n",
        f"Q1\n\nNote;Match;END;Start\nleak;Kühler*;{ISO[1]};{ISO[0]}\n\nexported by Ann\n",
        "Start (CET)\tEnd (CET)\tmatch\tnotes\n05.01.2026 11:00\t05.01.2026 13:00\tKühler*\tleak\n",
        "start date,start time,end date,end time,match,note\n"
        "2026-01-05,10:00,2026-01-05,12:00,Kühler*,leak\n",
        json.dumps([{"start": ISO[0], "end": NOON, "match": ["Kühler*"], "note": "leak"}]),
    ],
)
@pytest.mark.parametrize("encode", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))])
def test_the_table_is_read_in_the_forms_of_other_tables(tmp_path, text, encode):
    (path := tmp_path / "faults").write_bytes(encode(text))
    assert read(path) == [Fault(TEN, NOON, ("Kühler*",), "leak")]


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_workbooks_and_parquet_are_read_in_the_given_zone(tmp_path, ending):
    table = pd.DataFrame({"start": ["2026-01-05 11:00"], "end": ["2026-01-05 13:00"]})
    table, path = table.apply(pd.to_datetime), tmp_path / f"faults.{ending}"
    table.to_parquet(path) if ending == "parquet" else table.to_excel(path, index=False)
    assert read(path, timezone="Europe/Berlin") == [Fault(TEN, NOON)]


def test_a_bare_date_includes_its_day_and_no_end_means_still_open(tmp_path):
    (path := tmp_path / "f.csv").write_text("start,end\n05/01/2026,13/01/2026\n06/01/2026,\n")
    assert read(path) == [Fault(START, START + 9 * 86400), Fault(START + 86400, math.inf)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"from,to\n{TEN},{NOON}\n", "no column 'start' among 'from', 'to'"),
        (f"start,end\n{TEN},{NOON}\n{NOON},{TEN}\n", "line 3: the end .* is before the start"),
        (f"start,end\n{ISO[0]},{ISO[1]}\nsoon,{ISO[1]}\n", "line 3: the start 'soon' is no time"),
        (f"start,end\n{ISO[0]},{ISO[1]}\n{ISO[0]},later\n", "line 3: the end 'later' is no time"),
        ("start,end\n01/02/2026 10:00,01/02/2026 11:00\n", "--date-order"),
        ("start,end\n" + f"{TEN},{NOON}\n" * 6, "more than 5 faults"),
        ("", "faults.csv"),
    ],
)
def test_a_table_that_would_falsify_the_score_is_refused(tmp_path, monkeypatch, text, cause):
    monkeypatch.setattr(faults_module, "MOST_FAULTS", 5)
    (path := tmp_path / "faults.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(path)
