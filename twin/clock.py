"""The clock counts whole nanoseconds, so that "lasts its delay or longer" is exact."""

NS_PER_S = 1_000_000_000
# Far beyond any run, and still safe to add a run's length to in 64 bits.
NEVER_NS = 2**62


def to_ns(time_s: float) -> int:
    return round(time_s * NS_PER_S)


def to_s(time_ns: float) -> float:
    # Through a float first, as NumPy does, so that an event and its trace row have the very same time.
    return float(time_ns) / NS_PER_S
