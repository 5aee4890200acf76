"""Detect numbers that a logger wrote in a code of its own, and that would pass for plain ones."""

import numpy as np

from twin.arrays import Floats

_SEARCHED_ROWS = 100_000
_WORD = 2**16


def wraps_at_16_bits(numbers: Floats) -> bool:
    """Tell whether negative numbers were written as unsigned ones: -1 as 65535, and none near the middle."""
    numbers = numbers[:: 1 + len(numbers) // _SEARCHED_ROWS]
    if not len(numbers) or numbers.min() < 0 or not 0.9 * _WORD < numbers.max() < _WORD:
        return False
    high = numbers > _WORD / 2
    apart = not (np.abs(numbers - _WORD / 2) < _WORD / 8).any()
    return bool(apart and high.sum() >= 2 and not high.all() and (numbers == np.rint(numbers)).all())


def is_packed_clock(numbers: Floats) -> bool:
    """Tell whether times are digits of a clock, such as 143059 and then 143100, with or without a date."""
    numbers = numbers[:_SEARCHED_ROWS]
    if len(numbers) < 5 or (numbers % 100 >= 60).any():
        return False
    gaps, turns = np.diff(numbers), np.diff(numbers // 100) > 0
    if not turns.any() or turns.mean() > 0.5:
        return False
    # Each new minute skips the numbers from 60 to 99.
    usual = np.median(gaps[~turns])
    return bool(abs(np.median(gaps[turns]) - 40 - usual) <= max(usual / 2, 1))
