"""What the decoders' fast paths share. They work on a whole batch's columns."""

from collections.abc import Sequence

import numpy as np

from floc_stream.engine.observations import LATEST_TIME, Observations
from floc_stream.formats.json.connect import KEY_MARK, plain_key
from floc_stream.formats.records import Decoded
from floc_stream.formats.times import NO_TIME


def kafka_times(milliseconds: np.ndarray) -> np.ndarray:
    """The records' own timestamps as event times; NO_TIME where they are of no use."""
    usable = (milliseconds >= 0) & (milliseconds <= LATEST_TIME // 1000)
    return np.where(usable, milliseconds * 1000, NO_TIME)


def kafka_keys(keys: Sequence[bytes | None], topic: str) -> list[bytes]:
    """The series that the records' own keys name."""
    unkeyed = topic.encode()
    names = [unkeyed if key is None else key for key in keys]
    return list(map(plain_key, names)) if KEY_MARK in b"".join(names) else names


def merged(parts: list[Decoded]) -> Decoded:
    """Parts of one batch, put back in the records' order."""
    rejected = sorted(each for part in parts for each in part.rejected)
    found = [part.observations for part in parts if len(part.observations)]
    if len(found) <= 1:
        return Decoded(found[0] if found else parts[0].observations, rejected)
    starts = np.cumsum([0, *(len(each.keys) for each in found)])
    offsets = np.concatenate([each.offsets for each in found if each.offsets is not None])
    whole = Observations(
        [key for each in found for key in each.keys],
        np.concatenate([each.series + start for each, start in zip(found, starts, strict=False)]),
        np.concatenate([each.times for each in found]),
        np.concatenate([each.values for each in found]),
        offsets,
    )
    return Decoded(whole[np.argsort(offsets, kind="stable")], rejected)
