"""How well the band of `scan --expected` fits real series.

python -m benchmarks.detection.band FILE...
"""

import json
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from click.testing import CliRunner

from floc_stream.cli.main import commands


def main() -> None:
    inside = readings = 0
    events, outside = Counter[str](), Counter[str]()
    with TemporaryDirectory() as folder:
        path = Path(folder) / "expected.parquet"
        for file in sys.argv[1:]:
            arguments = ["scan", file, "--kinds", "jump,kink,spike", "--expected", str(path)]
            printed = CliRunner().invoke(commands, arguments, catch_exceptions=False).stdout
            frame = pd.read_parquet(path)
            inside += int(frame.value.between(frame.low, frame.high).sum())
            readings += len(frame)
            is_outside = (frame.value < frame.low) | (frame.value > frame.high)
            by_series = {key: own.to_numpy() for key, own in is_outside.groupby(frame.key)}
            for event in (
                each for each in map(json.loads, printed.splitlines()) if not each["ends"]
            ):
                span = slice(event["onset_index"], event["decided_index"] + 1)
                events[event["type"]] += 1
                outside[event["type"]] += int(by_series[event["key"]][span].any())
    print(f"{inside / readings:.1%} of {readings:,} readings lie inside the band.")
    for kind, count in events.items():
        print(f"{outside[kind]} of {count} {kind}s have a reading outside it.")


if __name__ == "__main__":
    main()
