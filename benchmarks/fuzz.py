"""Fuzz the parsers that this project wrote, with numba's bounds checks on."""

import argparse
import os
import random
import time


def main() -> None:
    os.environ["NUMBA_BOUNDSCHECK"] = "1"  # Before numba is imported.
    from tests.support import fuzzing, shapes
    from tests.support.registry import MockRegistry

    def of_shapes(*names: str):
        return lambda rng: fuzzing.layouts(rng, rng.choice(names), registry.url)

    binary = ("nested Avro", "nested Protobuf", "OTLP")
    targets = {
        "batches": fuzzing.batches,
        "json": of_shapes(*(name for name in shapes.SHAPES if name not in binary)),
        "binary": of_shapes(*binary),
        "lines": fuzzing.line_protocol,
        "dates": fuzzing.dates,
    }
    parser = argparse.ArgumentParser("python -m benchmarks.fuzz", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=targets, default=targets)
    parser.add_argument("--minutes", type=float, default=10, help="for each parser")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with MockRegistry() as registry:
        shapes.register(registry)
        for name in arguments.only:
            seed, deadline = arguments.seed, time.monotonic() + 60 * arguments.minutes
            while time.monotonic() < deadline:
                try:
                    targets[name](random.Random(seed))
                except BaseException as error:
                    error.add_note(f"{name} failed with --seed {seed}")
                    raise
                seed += 1
            print(f"{name}: {seed - arguments.seed:,} rounds agreed", flush=True)


if __name__ == "__main__":
    main()
