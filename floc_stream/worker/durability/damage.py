"""Why a recovered state cannot be continued, if it cannot."""

from faust.types import TP

from floc_stream.worker.context import Context
from floc_stream.worker.durability.group import Committed
from floc_stream.worker.durability.mark import Mark
from floc_stream.worker.input.identity import was_recreated


def find_damage(
    context: Context,
    tp: TP,
    mark: Mark | None,
    found: int,
    kept: range,
    committed: Committed | None,
) -> str | None:
    """`found` counts the recovered states, and `kept` has the changelog's offsets. It blocks."""
    changelog = f"changelog {context.job.worker.changelog(tp.topic)} partition {tp.partition}"
    is_moved = committed and committed.request and committed.request.move
    reported = committed.offset if committed and not is_moved else None
    if mark is None:
        is_new = reported is None and not found and kept.start == 0
        return None if is_new else f"{changelog} was emptied or recreated, and its state is lost"
    if was_recreated(context.topics, tp, mark.input_id, mark.witness):
        return f"input topic {tp.topic} was recreated, so the stored offsets mean nothing"
    if found != mark.series:
        return f"{changelog} was trimmed: it holds {found} of {mark.series} series"
    if reported is not None and reported > mark.published:
        return f"{changelog} has lost its latest records"
    return None
