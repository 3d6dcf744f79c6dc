"""Random faults against three workers and their broker, compared with an undisturbed run.

python -m benchmarks.faults [--faults 100] [--seed N]
"""

import argparse
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from floc_stream.local.kafka import LocalKafka
from tests.faults.chaos import Chaos
from tests.faults.rig import TINY_CACHE, Rig, Verdict


def main() -> int:
    parser = argparse.ArgumentParser(description="Check the delivery guarantee under faults.")
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    folder = Path(tempfile.mkdtemp(prefix="floc-faults-"))
    print(f"The logs are in {folder}, which is kept if the run fails.", file=sys.stderr)
    started = time.monotonic()
    with (
        LocalKafka(folder / "kafka", properties={"log.cleaner.backoff.ms": 2000}) as kafka,
        Rig(kafka.address, folder, options.seed) as rig,
    ):
        for flags in ((), (), TINY_CACHE):
            rig.add_worker(*flags)
        chaos = Chaos(rig, options.seed, kafka)
        for number, name in enumerate(chaos.plan(options.faults), 1):
            print(f"{time.monotonic() - started:4.0f} s  {number}. {name}", file=sys.stderr)
            chaos.inflict(name)
        verdict = rig.finish()
    print(f"Seed {options.seed}, {time.monotonic() - started:.0f} s.\n")
    _report(chaos.done, rig, verdict)
    if verdict.failures:
        return 1
    shutil.rmtree(folder)
    return 0


def _report(faults: Counter[str], rig: Rig, verdict: Verdict) -> None:
    _table("Fault", dict(sorted(faults.items())) | {"all": faults.total()})
    totals = {
        "records": verdict.records,
        "events": len(verdict.expected.events),
        "dead letters": len(verdict.expected.dead_letters),
        "worker starts": len(rig.app.workers),
        "records skipped by the replay check": rig.skipped_in_replays,
    }
    _table("Result", totals | verdict.differences)


def _table(title: str, counts: dict[str, int]) -> None:
    print(f"| {title} | Count |\n| --- | ---: |")
    for name, count in counts.items():
        print(f"| {name} | {count:,} |")
    print()


if __name__ == "__main__":
    sys.exit(main())
