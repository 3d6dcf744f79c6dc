"""What each special rule of the adaptive method gains: every figure again, with that rule off.

The folder is that of real.py and pages.py. Each row compiles the detector anew, and takes about a
minute.

A rule that gains nothing here serves series that these sets lack: a forecast that has run away, a
sudden step in a smooth swing, a coarse sensor, noise that has grown, or a job whose time wavers.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

RULES = {
    "Nothing": {},
    "The discount for repeats": {"REPEAT_DISCOUNT": 0.0},
    "Habits": {"SINGLE_HABIT": 1e9, "LASTING_HABIT": 1e9},
    "Room in the other direction": {"OTHER_DIRECTION": 0.0},
    "The band by time of day": {"NARROWEST_BAND": 1.0, "WIDEST_BAND": 1.0},
    "Borrowing from narrower scales": {"BORROWED": 0.0, "BORROWED_YOUNG": 0.0},
    "The floor for day-to-day variation": {"DAY_TO_DAY": 0.0},
    "The new line's error": {"LINE_ERROR": 0.0},
    "A longer hold for marginal changes": {"MARGINAL_HOLD": 0.0},
    "Moves that are small beside bursts": {"SMALL_OF_BURSTS": 0.0, "SMALL_OF_HABIT": 0.0},
    "A change must still show": {"STILL_OUT": -1e30},
    "A new line for one that has run away": {"RUNAWAY": math.inf},
    "A short reference in smooth series": {"SMOOTH": math.inf},
    "The floor for a sensor's step": {"SENSOR_STEPS": 0.0},
    "The step from the last record": {"STEP_AWAY": math.inf},
    "Swings as grown noise": {"SWING": 0.0},
    "Leeway at edges and jobs": {"LEEWAY": 0.0},
}
"""Each with the tuned numbers that turn it off."""


def figures(data: Path, rule: str) -> dict[str, float]:
    """Compiled code holds the tuned numbers, so they are set before anything is compiled."""
    from floc_stream.detection.adaptive import tuned

    if unknown := RULES[rule].keys() - vars(tuned).keys():
        raise SystemExit(f"tuned.py has no {', '.join(unknown)}")
    vars(tuned).update(RULES[rule])
    from benchmarks.detection import pages, real

    counts = Counter()
    for name in real.PLANTED_SETS:
        for series in real.series_of(data / name):
            counts.update(real.tally(real.floc, *series))
    paged = pages.measure(_in_process, data)
    return {
        "f1": np.mean([pages.f1_of(own) for name, own in paged.items() if name != "all"]),
        "needless": counts["needless"] / counts["months"],
        "jumps": counts["jump found"] / counts["jump"],
        "kinks": counts["kink found"] / counts["kink"],
    }


def _in_process(path: Path) -> dict[str, np.ndarray]:
    from floc_stream.detection.settings import DetectorSettings
    from floc_stream.engine.config import PipelineConfig
    from floc_stream.engine.observations import Observations
    from floc_stream.engine.pipeline import Pipeline
    from floc_stream.incidents.announcements import Announcement
    from floc_stream.incidents.replay import incidents_in
    from floc_stream.incidents.settings import IncidentSettings

    table = pd.read_csv(path, index_col="timestamp")
    times = table.index.to_numpy(float)
    pipeline, follow_ups = Pipeline(PipelineConfig(DetectorSettings(kinds="all"))), []
    pipeline.on_follow_up = follow_ups.append
    rows, columns = table.shape
    observations = Observations(
        [name.encode() for name in table],
        np.tile(np.arange(columns), rows),
        (1e6 * times).astype(np.int64).repeat(columns),
        table.to_numpy(float).ravel(),
    )
    events = pipeline.process(observations)
    pipeline.follow_up_now()
    announced = [(name, Announcement({}, None)) for name in table]
    found = incidents_in(events, times[-1], IncidentSettings(), announced, follow_ups)
    reached = [each.reached.warning for each in found if each.reached.warning]
    return {"warning": np.array([pd.Timestamp(time).timestamp() for time in reached])}


def _in_a_new_process(data: Path, rule: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "benchmarks.detection.ablation", data, "--rule", rule]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return json.loads(subprocess.check_output(command, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.detection.ablation", description=__doc__)
    parser.add_argument("data", type=Path, metavar="FOLDER")
    parser.add_argument("--rule", choices=RULES, help="only this one, as JSON")
    given = parser.parse_args()
    if given.rule:
        print(json.dumps(figures(given.data, given.rule)))
        return
    print("| Turned off | Mean F1 | Needless a series-month | Jumps found | Kinks found |")
    print("| --- " * 5 + "|")
    with ThreadPoolExecutor(2) as pool:
        for rule, own in zip(
            RULES, pool.map(partial(_in_a_new_process, given.data), RULES), strict=True
        ):
            cells = (
                f"{own['f1']:.2f} | {own['needless']:.2f} | {own['jumps']:.0%} | {own['kinks']:.0%}"
            )
            print(f"| {rule} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
