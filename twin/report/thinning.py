"""Choosing the rows of a long trace that are worth drawing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats
from twin.report.lanes import Span

Indices = NDArray[np.intp]

_BESIDE = 3  # rows on each side of a window, so that its curves enter and leave it rightly


def outline(time_s: Floats, columns: Sequence[Floats], buckets: int) -> Indices:
    """Return the first and last row, and each column's extremes, in each of so many equal times.

    An extreme brings its two neighbours, so that a narrow peak stays narrow.
    """
    size = len(time_s)
    if size <= 4 * buckets:
        return np.arange(size)
    starts = np.unique(np.searchsorted(time_s, np.linspace(time_s[0], time_s[-1], buckets, endpoint=False)))
    lengths = np.diff(starts, append=size)
    peak = np.zeros(size + 1, bool)
    for values in columns:
        for furthest in (np.fmin, np.fmax):
            reached = values == np.repeat(furthest.reduceat(values, starts), lengths)
            peak[np.minimum.reduceat(np.where(reached, np.arange(size), size), starts)] = True
    keep = np.zeros(size, bool)
    keep[starts] = keep[starts - 1] = True
    inner = np.flatnonzero(peak[:size] & ~keep)
    keep[inner - 1] = keep[inner] = keep[inner + 1] = True
    return np.flatnonzero(keep)


def thin(
    time_s: Floats, columns: Sequence[Floats], events_s: Floats, windows_s: Sequence[Span], most: int
) -> Indices:
    """Return about `most` rows: every column's peaks, with more detail for the first and in the windows.

    The rows at all events are kept too, unless they alone would fill a third of the room.
    """
    if len(time_s) <= most:
        return np.arange(len(time_s))
    keep = np.isin(time_s, events_s)
    if keep.sum() > most // 3:
        keep[:] = False
    keep[outline(time_s, columns[:1], most // 40)] = True
    for start_s, end_s in windows_s:
        first, last = np.searchsorted(time_s, start_s, "left"), np.searchsorted(time_s, end_s, "right")
        near = slice(max(0, int(first) - _BESIDE), int(last) + _BESIDE)
        buckets = max(2 * _BESIDE, most // (32 * len(windows_s)))
        keep[near.start + outline(time_s[near], [columns[0][near]], buckets)] = True
    kept, buckets = np.flatnonzero(keep), most // 4
    while len(rows := np.union1d(kept, outline(time_s, columns, buckets))) > most and buckets > 1:
        buckets = max(1, int(buckets * min(0.8, most / len(rows))))
    return rows


def spaced(times_s: Sequence[float], gap_s: float) -> Indices:
    """Choose among rising times, so that no two are closer than `gap_s`."""
    chosen, free_s = [], -np.inf
    for index, time_s in enumerate(times_s):
        if time_s >= free_s:
            chosen.append(index)
            free_s = time_s + gap_s
    return np.array(chosen, np.intp)


def merged(spans_s: Sequence[Span], gap_s: float) -> list[Span]:
    """Return the spans, with every gap under `gap_s` closed."""
    joined: list[Span] = []
    for start, end in spans_s:
        if joined and start - joined[-1][1] < gap_s:
            joined[-1] = (joined[-1][0], end)
        else:
            joined.append((start, end))
    return joined
