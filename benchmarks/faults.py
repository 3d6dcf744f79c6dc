"""Random faults against three workers and three brokers, compared with an undisturbed run.

python -m benchmarks.faults [--faults 150] [--seed N] [--repartition]
                            [--rollups] [--context] [--prime] [--upgrade-from CHECKOUT]
"""

import argparse
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.faults.chaos import STALL_TIMEOUT, Chaos
from tests.faults.rig import TINY_CACHE, Rig, Verdict
from tests.support.cluster import REPLICAS, ThreeBrokers

_ALL_KINDS = ("--warmup", 20, "--no-habits", "--kinds", "all")
# Only this method gives the same events in every release.
_CLASSIC = ("--method", "classic", "--warmup", 20, "--jump-threshold", 4, "--kink-bins", "none")
_RELEASED_FIELDS = ("id", "type", "direction", "timestamp", "index", "size", "statistic", "source")


def main() -> int:
    parser = argparse.ArgumentParser(description="Check the delivery guarantee under faults.")
    parser.add_argument("--faults", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repartition", action="store_true")
    parser.add_argument("--rollups", action="store_true", help="beside the plain series")
    parser.add_argument("--context", action="store_true", help="a state, a mode, a load and peers")
    parser.add_argument("--prime", action="store_true", help="begin from a history")
    parser.add_argument(
        "--upgrade-from",
        type=Path,
        metavar="CHECKOUT",
        help="begin with this release's workers, and replace them one by one under load",
    )
    options = parser.parse_args()
    release = options.upgrade_from

    folder = Path(tempfile.mkdtemp(prefix="floc-faults-"))
    print(f"The logs are in {folder}, which is kept if the run fails.", file=sys.stderr)
    started = time.monotonic()
    watched = {"detector": _CLASSIC if release else _ALL_KINDS, "rollups": options.rollups}
    watched["context"] = options.context
    with (
        ThreeBrokers(folder / "kafka") as cluster,
        Rig(cluster.address, folder, options.seed, REPLICAS, options.repartition, **watched) as rig,
    ):
        if options.prime:
            rig.prime()
        for flags in ((), (), TINY_CACHE):
            rig.add_worker("--stall-timeout", STALL_TIMEOUT, *flags, release=release)
        chaos = Chaos(rig, options.seed, cluster, options.prime)
        if release:
            chaos.upgrade()
        for number, name in enumerate(chaos.plan(options.faults), 1):
            print(f"{time.monotonic() - started:4.0f} s  {number}. {name}", file=sys.stderr)
            known = len(rig.exits)
            chaos.inflict(name)
            print(*rig.exits[known:], sep="\n", end="", file=sys.stderr)
        verdict = rig.finish(_RELEASED_FIELDS if release else None)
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
