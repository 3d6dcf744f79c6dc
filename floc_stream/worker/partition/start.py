"""Where a recovered partition starts: at its mark if that is sound, or where a reset asks."""

import logging
import time
from typing import NamedTuple

import msgspec
from faust.types import TP

from floc_stream.engine.marks import LaneMark
from floc_stream.errors import FlocError
from floc_stream.worker.context import Context
from floc_stream.worker.durability.group import Committed
from floc_stream.worker.durability.mark import GathererMark, Mark
from floc_stream.worker.topics import was_recreated

log = logging.getLogger(__name__)


class Start(NamedTuple):
    mark: Mark
    forgets_all: bool = False
    """True if every stored state must be deleted first."""


def find_damage(
    context: Context,
    tp: TP,
    mark: Mark | None,
    state_count: int,
    changelog_offsets: range,
    committed: Committed | None,
) -> str | None:
    """Say why the partition cannot be resumed, or return None. It blocks on the cluster.

    `state_count` is the number of states that recovery found.
    """
    changelog = f"changelog {context.job.worker.changelog(tp.topic)} partition {tp.partition}"
    is_moved = committed and committed.request and committed.request.move
    reported = committed.offset if committed and not is_moved else None
    if (
        reported is not None
        and (not mark or reported > mark.published)
        and _was_gathered(context, tp)
    ):
        return f"{tp.topic} was last read with --repartition or a context, and now has neither"
    if mark is None:
        is_new = reported is None and not state_count and changelog_offsets.start == 0
        return None if is_new else f"{changelog} was emptied or recreated, and its state is lost"
    if was_recreated(context.topics, tp, mark.input_id, mark.witness):
        return f"input topic {tp.topic} was recreated, so the stored offsets mean nothing"
    if mark.routing != (routing := context.job.routing(tp.topic)):
        return (
            f"{tp.topic} is partitioned by {mark.routing or 'series'}, and these settings need it "
            f"by {routing or 'series'}"
        )
    if state_count != mark.series:
        return f"{changelog} was trimmed: it holds {state_count} of {mark.series} series"
    if reported is not None and reported > mark.published:
        return f"{changelog} has lost its latest records"
    return None


def _was_gathered(context: Context, tp: TP) -> bool:
    """Whether `tp` is of an input that has a repartition topic, whose gatherer commits offsets."""
    settings = context.job.worker
    is_input = tp.topic in settings.inputs
    return is_input and context.topics.cluster.topic(settings.internal(tp.topic)) is not None


def choose_start(
    context: Context, tp: TP, mark: Mark | None, committed: Committed | None, damage: str | None
) -> Start:
    """Weigh the mark against any reset request. It blocks on the cluster.

    Damage is fatal, unless a reset asks to start over.
    """
    name, advice = f"{tp.topic} partition {tp.partition}", context.job.worker.reset_advice(tp.topic)
    request = committed.request if committed else None
    if committed is None or request is None or not request.move:
        if damage:
            raise FlocError(f"{damage}. {advice}")
        if mark and committed is None:
            log.warning(
                "the group has no offset for %s. That was ignored: the changelog says where to "
                "resume. %s",
                name,
                advice,
            )
        return Start(mark or new_mark(context.topics.cluster.offsets(*tp).start, None))

    present = context.topics.cluster.offsets(*tp)
    offset = min(max(committed.offset, present.start), present.stop)
    if mark is None or damage or request.forget_all or offset < mark.published:
        log.warning("%s starts over at offset %d, as the group was reset", name, offset)
        fresh = new_mark(offset, mark)
        if request.input_starts:
            source = context.job.watched[tp.topic]
            lanes = [LaneMark(resume=start, published=start) for start in request.input_starts]
            gathered = GathererMark(
                topic=source, input_id=context.topics.id_of(source), partitions=1, lanes=lanes
            )
            fresh = msgspec.structs.replace(fresh, shuffle=gathered)
        return Start(fresh, forgets_all=True)
    if offset == mark.published:
        return Start(mark)
    log.warning(
        "%s skips from offset %d to %d, as the group was reset; its series keep their state",
        name,
        mark.published,
        offset,
    )
    return Start(msgspec.structs.replace(mark, published=offset, resume=offset))


def new_mark(offset: int, earlier: Mark | None) -> Mark:
    return Mark(
        input_id="",
        published=offset,
        resume=offset,
        series=0,
        clock=0.0,
        first_start=earlier.first_start if earlier else time.time(),
        shape="",
    )
