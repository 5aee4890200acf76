"""Playing a profile inside the compiled loop, so that a sample costs no event."""

import math

from twin.kernel.pieces import compiled
from twin.pack.solver.records import Parts, Profiles, Record, Samples

# What the load asks for, and what the charger offers: a current, a power or a resistance.
Setpoints = tuple[float, float]


@compiled
def seek(plug: Record, samples: Samples, now_ns: int) -> None:
    """Move on to the sample that holds at `now_ns`, and find the next edge."""
    time_ns, values = samples.time_ns, samples.values
    ambient_K, unplugged = samples.ambient_K, samples.unplugged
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
        and (len(unplugged) == 0 or unplugged[end] == unplugged[row])
    ):
        end += 1
    plug.edge_ns = plug.row_end_ns = plug.origin_ns + time_ns[end]
    plug.unplugged = len(unplugged) > 0 and unplugged[row]
    if plug.pwm_period_ns:
        _chop(plug, now_ns)


@compiled
def _chop(plug: Record, now_ns: int) -> None:
    """Each edge is rounded on its own, so that a period need not be whole nanoseconds."""
    since_ns = now_ns - plug.start_ns
    period = math.floor((since_ns + 0.5) / plug.pwm_period_ns)
    off_ns = round((period + plug.pwm_duty) * plug.pwm_period_ns)
    plug.chopped_off = since_ns >= off_ns
    edge_ns = round((period + 1) * plug.pwm_period_ns) if plug.chopped_off else off_ns
    plug.edge_ns = min(plug.edge_ns, plug.start_ns + max(edge_ns, since_ns + 1))


@compiled
def setpoints_at(parts: Parts, profiles: Profiles, at_ns: int) -> Setpoints:
    """Return the set-points at any time from the last `seek` up to its edge."""
    return _value_at(parts.load[0], profiles.load, at_ns), _value_at(
        parts.charger[0], profiles.charger, at_ns
    )


@compiled
def _value_at(plug: Record, samples: Samples, at_ns: int) -> float:
    row = plug.row
    value: float = samples.values[row]
    if plug.linear and samples.values[row + 1] != value:
        share = (at_ns - plug.origin_ns - samples.time_ns[row]) / (
            samples.time_ns[row + 1] - samples.time_ns[row]
        )
        value = (1 - share) * value + share * samples.values[row + 1]
    return float(value * plug.scale)
