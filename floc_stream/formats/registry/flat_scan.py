"""The compiled walk over Avro records whose fields are all plain values."""

import numpy as np

from floc_stream.compiled import inlined, kernel

VARINT, FIXED, BYTES, TEXT = range(4)
NULL = -1
"""The size that `scan` reports for a null."""

STEP = np.dtype(
    [
        ("encoding", np.int64),
        ("null_branch", np.int64),  # Null's place in a union of two, or -1 for no union.
        ("low", np.int64),  # The bounds of a varint, or of a size in bytes.
        ("high", np.int64),
        ("column", np.int64),  # Where to report the field, or -1 to only check it.
    ]
)


@inlined
def _varint(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """A zigzag number and the place after it, which is -1 if it is cut short or over 64 bits."""
    bits = 0
    for shift in range(0, 64, 7):
        if at >= end or (shift == 63 and data[at] > 1):
            break
        byte = np.int64(data[at])
        at += 1
        bits |= int((byte & 0x7F) << shift)
        if byte < 0x80:
            return ((bits >> 1) & 0x7FFF_FFFF_FFFF_FFFF) ^ -(bits & 1), at
    return 0, -1


@inlined
def _is_utf8(data: np.ndarray, at: int, end: int) -> bool:
    while at < end:
        lead = data[at]
        at += 1
        if lead < 0x80:
            continue
        following = 1 if lead < 0xE0 else 2 if lead < 0xF0 else 3
        if lead < 0xC2 or lead > 0xF4 or at + following > end:
            return False
        # These bounds rule out overlong forms, surrogates and what lies past U+10FFFF.
        low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
        high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
        for _ in range(following):
            if not low <= data[at] <= high:
                return False
            at, low, high = at + 1, 0x80, 0xBF
    return True


@kernel
def scan(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    steps: np.ndarray,
    numbers: np.ndarray,
    sizes: np.ndarray,
    valid: np.ndarray,
) -> None:
    """Fill `numbers` and `sizes`, by column and record, and set `valid` where all checks pass.

    A number is a varint's value, a short fixed field's bits, or the place of bytes or text.
    """
    for row in range(len(starts)):
        at, end = starts[row], ends[row]
        for step in steps:
            number, size = 0, 0
            if step.null_branch >= 0:
                branch, at = _varint(data, at, end)
                if at < 0 or not 0 <= branch <= 1:
                    break
                if branch == step.null_branch:
                    if step.column >= 0:
                        sizes[step.column, row] = NULL
                    continue
            if step.encoding == FIXED:
                size = step.low
            else:
                number, at = _varint(data, at, end)
                if at < 0 or not step.low <= number <= step.high:
                    break
                if step.encoding != VARINT:
                    number, size = at, number
            if size > end - at or (step.encoding == TEXT and not _is_utf8(data, at, at + size)):
                break
            if step.column >= 0:
                if step.encoding == FIXED:
                    for place in range(min(size, 8)):
                        number |= int(np.int64(data[at + place]) << 8 * place)
                numbers[step.column, row], sizes[step.column, row] = number, size
            at += size
        else:
            valid[row] = True


def compile_scan() -> None:
    """Compile before the worker joins its group, where the pause would hold up the others."""
    none, table = np.zeros(0, np.int64), np.zeros((0, 0), np.int64)
    scan(np.frombuffer(b"", np.uint8), none, none, np.zeros(0, STEP), table, table, none > 0)
