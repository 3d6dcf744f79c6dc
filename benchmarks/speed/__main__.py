"""Measure the worker beside other stream engines. Prints Markdown, and fails on a missed target.

Needs the `dev` extra, javac, about 30 GB of disk and, the first time, the network.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import files, latency, paths, priming, reloading, scale, starts, throughput
from benchmarks.speed.arena import Arena
from benchmarks.speed.figures import Sheet
from floc_stream.local.kafka import LocalKafka

SECTIONS = {
    "thousand": throughput.thousand,
    "million": scale.million,
    "awkward": throughput.awkward,
    "formats": throughput.formats,
    "shapes": throughput.shapes,
    "repartition": throughput.repartition,
    "context": throughput.context,
    "rollups": throughput.rollups,
    "changelog": scale.changelog,
    "latency": latency.latency,
    "starts": starts.starts,
    "reload": reloading.reload,
    "overflow": scale.overflow,
    "pair": scale.pair,
    "scan": files.scan,
    "priming": priming.priming,
    "fleet": files.fleet,
    "first": files.first_scan,
    "paths": paths.paths,
}
# A deleted changelog should give its disk space back at once.
_BROKER = {"log.segment.delete.delay.ms": 0, "file.delete.delay.ms": 0}


class _FullSpeedKafka(LocalKafka):
    java_options = ()


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1.0, help="under 1, a smoke run")
    parser.add_argument("--release", type=Path, help="a checkout of a release to compare with")
    arguments = parser.parse_args()
    tools, sheet = Path(__file__).parents[2] / "build" / "speed", Sheet()
    with (
        tempfile.TemporaryDirectory() as folder,
        _FullSpeedKafka(Path(folder) / "kafka", properties=_BROKER) as kafka,
    ):
        arena = Arena(
            kafka.address, Path(folder), tools, arguments.rounds, arguments.scale, arguments.release
        )
        for name in arguments.only:
            SECTIONS[name](arena, sheet)
    for target in sheet.missed:
        print(f"missed: {target}", file=sys.stderr)
    return 1 if sheet.missed else 0


if __name__ == "__main__":
    sys.exit(main())
