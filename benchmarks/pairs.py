"""Two sides timed in turn, so that a busy moment hits both."""

import statistics


def compare(ours, theirs, pairs=5):
    """Each side is a function that returns its own time in seconds. Gives both medians, and the ratio's."""
    ours(), theirs()  # to load and compile
    times_s = [(ours(), theirs()) for _ in range(pairs)]
    ratios = [theirs_s / ours_s for ours_s, theirs_s in times_s]
    ours_s, theirs_s = map(statistics.median, zip(*times_s, strict=True))
    return (
        f"{ours_s:.3g} s against {theirs_s:.3g} s: {statistics.median(ratios):.3g} times as fast "
        f"({min(ratios):.3g} to {max(ratios):.3g})"
    )
