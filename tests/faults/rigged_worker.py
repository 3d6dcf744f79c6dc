"""floc-stream with tripwires. The harness runs this module, so the product needs no fault hooks.

To set one, write "STEP SIGNAL" to the file that FAULT_ORDER names. The worker removes the file and
sends itself the signal when it next reaches that step.
"""

import asyncio
import os
import signal
import sys
from contextvars import ContextVar
from pathlib import Path

CHECKPOINT_STEPS = (
    "transaction begun",
    "output sent",
    "states sent",
    "offset sent",
    "transaction committed",
    "store written",
)
RECOVERY_STEP = "changelog partly read"

# Lines in the log, by which the harness knows what a run has exercised.
SKIPPED = "rig: replayed records that a state already held:"
EVICTED = "rig: the cache overflowed"
DAMAGE_ON_READ = "rig: a state could not be read"

_at_stake = ContextVar("at_stake", default=False)


def _note(line):
    os.write(2, f"{line}\n".encode())


def _reach(step):
    order = Path(os.environ["FAULT_ORDER"])
    if order.exists():
        wanted, _, name = order.read_text().rpartition(" ")
        if wanted == step:
            order.unlink()
            signal.raise_signal(signal.Signals[name])


def _reach_in_checkpoint(step):
    if _at_stake.get():
        _reach(step)


def _wrap(owner, name):
    """Replace a method with a function that takes the original first."""

    def install(wrapper):
        original = getattr(owner, name)
        setattr(owner, name, lambda *args, **options: wrapper(original, *args, **options))

    return install


def _set_tripwires():
    from floc_stream.worker.durability.recovery import Recovery
    from floc_stream.worker.durability.store import Store
    from floc_stream.worker.durability.writer import Writer
    from floc_stream.worker.partition.scheduler import CheckpointScheduler

    @_wrap(Writer, "commit")
    async def commit(original, writer, outputs, updates, group_offset, announcements=()):
        # Only a checkpoint with events, follow-ups, dead letters, states and an offset has
        # everything to lose.
        topics = {output.topic for output in outputs}
        # A merge's dead letters go with one partition, and the classic method has no follow-ups.
        least = 3 - ("--repartition" in sys.argv) - ("classic" in sys.argv)
        _at_stake.set(len(topics) >= least and len(updates) > 1 and group_offset is not None)
        return await original(writer, outputs, updates, group_offset, announcements)

    @_wrap(CheckpointScheduler, "_await_work")
    async def await_work(original, scheduler):
        # Output goes out at once, so such a checkpoint is rare unless a round comes late.
        if Path(os.environ["FAULT_ORDER"]).exists():
            await asyncio.sleep(scheduler._interval)
        await original(scheduler)

    async def after(step, work):
        result = await work
        _reach_in_checkpoint(step)
        return result

    @_wrap(Writer, "_send_outputs")
    def send_outputs(original, *args):
        _reach_in_checkpoint("transaction begun")
        return after("output sent", original(*args))

    for name, step in (
        ("_send_changelog", "states sent"),
        ("_send_group_offsets", "offset sent"),
        ("_end_transaction", "transaction committed"),
    ):
        _wrap(Writer, name)(lambda original, *args, step=step: after(step, original(*args)))

    @_wrap(Store, "write")
    def write(original, *args, **options):
        original(*args, **options)
        _reach_in_checkpoint("store written")

    @_wrap(Recovery, "_apply")
    def apply(original, *args):
        original(*args)
        _reach(RECOVERY_STEP)


def _take_notes():
    from floc_stream.engine import stages
    from floc_stream.worker.durability.store import Store, StoreDamagedError
    from floc_stream.worker.partition.active import Partition

    @_wrap(stages, "_note_applied")
    def replay_check(original, *args):
        original(*args)
        is_new = args[-1]
        if not is_new.all():
            _note(f"{SKIPPED} {len(is_new) - is_new.sum()}")
        is_new |= os.environ.get("FAULT_REPLAY_CHECK") == "off"

    @_wrap(Partition, "evict")
    def evict(original, *args):
        _note(EVICTED)
        return original(*args)

    @_wrap(Store, "load")
    def load(original, *args):
        try:
            return original(*args)
        except StoreDamagedError:
            _note(DAMAGE_ON_READ)
            raise


def _save_few_states():
    """Make the resume offset trail with a small fleet, as it does with a large one."""
    from floc_stream.worker.partition import scheduler

    assert scheduler.states_due
    scheduler.states_due = lambda *_: 6


if __name__ == "__main__":
    from floc_stream.__main__ import main

    _set_tripwires()
    _take_notes()
    _save_few_states()
    main()
