"""Searches large text a block at a time, so that the temporary arrays stay in the cache."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.uint8]

_BLOCK = 2**18


def blocks(codes: Codes) -> Iterator[tuple[int, Codes]]:
    """Each block with its offset. There is always at least one."""
    return ((at, codes[at : at + _BLOCK]) for at in range(0, max(len(codes), 1), _BLOCK))


def places(codes: Codes, code: int) -> NDArray[np.intp]:
    return np.concatenate([np.flatnonzero(block == code) + at for at, block in blocks(codes)])


def occurrences(codes: Codes, code: int) -> int:
    return sum(int(np.count_nonzero(block == code)) for _, block in blocks(codes))
