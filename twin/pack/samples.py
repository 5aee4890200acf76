"""Playing a profile inside the compiled loop, so that a sample costs no event."""

from twin.kernel.jit import compiled
from twin.pack.records import Record, Samples


@compiled
def seek(plug: Record, samples: Samples, now_ns: int) -> None:
    """Move on to the sample that holds at `now_ns`, and find the next edge."""
    time_ns, values, ambient_K = samples
    last = len(time_ns) - 1
    while now_ns - plug.origin_ns >= time_ns[plug.row + 1]:
        plug.row += 1
        if plug.row == last:
            plug.row = 0
            plug.origin_ns += time_ns[last]
    row, end = plug.row, plug.row + 1
    # A sample that repeats the one before is no edge.
    while (
        end < last
        and values[end] == values[row]
        and (not plug.linear or values[end + 1] == values[row])
        and (len(ambient_K) == 0 or ambient_K[end] == ambient_K[row])
    ):
        end += 1
    plug.edge_ns = plug.origin_ns + time_ns[end]


@compiled
def demand_at(plug: Record, samples: Samples, at_ns: int) -> float:
    """At any time from the last `seek` up to its edge."""
    row = plug.row
    value: float = samples.values[row]
    if plug.linear and samples.values[row + 1] != value:
        share = (at_ns - plug.origin_ns - samples.time_ns[row]) / (
            samples.time_ns[row + 1] - samples.time_ns[row]
        )
        value = (1 - share) * value + share * samples.values[row + 1]
    return value
