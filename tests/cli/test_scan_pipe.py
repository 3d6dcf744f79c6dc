"""scan on a pipe that stays open, and what it says of rows that it could not use."""

import json
import select
import subprocess
import sys

import pytest

from tests.support.processes import run_cli

TIMEOUT = 120
FORMS = {
    "csv": ("time,sensor,value\n", "{t},a,{v}\n"),
    "json": ("", '{{"timestamp":{t},"key":"a","value":{v}}}\n'),
    "influx": ("", "a v={v} {t}\n"),
}


def start():
    command = [sys.executable, "-m", "floc_stream", "scan", "-", "--kinds", "jump,silent"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(command, text=True, **pipes)


def send_until_event(scan, form, times, level):
    scan.stdin.writelines(form.format(t=1_700_000_000 + t, v=level(t) + t % 3 / 10) for t in times)
    scan.stdin.flush()
    assert select.select([scan.stdout], [], [], TIMEOUT)[0]
    return json.loads(scan.stdout.readline())


@pytest.mark.parametrize("name", FORMS)
def test_events_come_while_the_pipe_is_open(name):
    header, form = FORMS[name]
    with start() as scan:
        scan.stdin.write(header)
        first = send_until_event(scan, form, range(400), lambda t: 50 * (t >= 300))
        second = send_until_event(scan, form, range(400, 800), lambda t: 50 + 900 * (t >= 700))
        assert (first["onset_index"], second["onset_index"]) == (300, 700)
        assert "800 used" in scan.communicate(timeout=TIMEOUT)[1]


def test_a_key_that_shows_only_later_in_a_pipe_is_not_merged():
    with start() as scan:
        scan.stdin.write("time,site,sensor,value\n")
        send_until_event(scan, "{t},north,a,{v}\n", range(400), lambda t: 50 * (t >= 300))
        errors = scan.communicate("1700000400,south,a,1\n", TIMEOUT)[1]
    assert (scan.returncode, "--key-field for 'site', 'sensor'" in errors) == (2, True)


def test_late_and_missing_rows_are_explained_with_an_example(tmp_path):
    rows = [f"{5 if t % 20 == 19 else t},a,{'' if t % 25 == 3 else 1}\n" for t in range(100)]
    (file := tmp_path / "readings.csv").write_text("ts,key,value\n" + "".join(rows))
    missing, late = (line for line in run_cli("scan", file).stderr.splitlines() if "%" in line)
    assert missing.startswith("4.0% of the observations are missing")
    assert missing.endswith("'a' at 1970-01-01T00:00:03Z")
    assert late.startswith("5.0% of the observations are late")
