"""Checks that a recovered partition still agrees with its changelog, input and group offset."""

from faust.types import TP

from floc_stream.worker.context import Context
from floc_stream.worker.durability.group import Committed
from floc_stream.worker.durability.mark import Mark
from floc_stream.worker.input.identity import was_recreated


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
    if mark is None:
        is_new = reported is None and not state_count and changelog_offsets.start == 0
        return None if is_new else f"{changelog} was emptied or recreated, and its state is lost"
    if was_recreated(context.topics, tp, mark.input_id, mark.witness):
        return f"input topic {tp.topic} was recreated, so the stored offsets mean nothing"
    if state_count != mark.series:
        return f"{changelog} was trimmed: it holds {state_count} of {mark.series} series"
    if reported is not None and reported > mark.published:
        return f"{changelog} has lost its latest records"
    return None
