"""One step of the thermal network, exact while the heat is constant. `thermal` builds the network."""

from twin.kernel.pieces import compiled
from twin.pack.solver.board_heat import warm_parts
from twin.pack.solver.lag import lagged, mean_decay
from twin.pack.solver.records import ENCLOSURE, FETS, Modes, NtcPlace, Parts, Point, Records


@compiled
def warm(parts: Parts, before: Point, point: Point, step_s: float, square_A2: float, fet_W: float) -> None:
    """Put all the heat of a step or a stride together, and move the temperatures in `point` on by it.

    The cells' own heats are in `point`. `square_A2` and `fet_W` are means. The ripple of PWM is added here.
    """
    cells, start, path = parts.cells[0], before.path[0], point.path[0]
    series = len(parts.positions)
    heat_W, board, ripple = parts.modes.work[0], parts.board[0], parts.ripple[0]
    square_A2 += ripple.square_A2
    for s in range(series):
        position, group = parts.positions[s], point.groups[s]
        group.heat_W = position.leak_S * group.voltage_V * before.groups[s].voltage_V
        group.heat_W += position.link_ohm * square_A2
        for k in range(position.first_node, position.end_node):
            node, was, cell = parts.nodes[k], before.cells[k], point.cells[k]
            cell.heat_W += node.ripple_W
            if node.leak_S:
                was_V, cell_V = was.emf_V - was.ohm * was.current_A, cell.emf_V - cell.ohm * cell.current_A
                cell.heat_W += node.leak_S * was_V * cell_V
            group.heat_W += node.count * cell.heat_W
        heat_W[s] = group.heat_W
    heat_W[ENCLOSURE] = board.sense_ohm * square_A2 + (start.balancer_W + path.balancer_W) / 2
    heat_W[ENCLOSURE] += (start.heater_W + path.heater_W) / 2
    heat_W[FETS] = fet_W + ripple.fet_W
    path.heat_W = 0.0
    for node_W in heat_W:
        path.heat_W += node_W
    path.cooled_J = _relax(parts.modes, before.rise_K, point.rise_K, step_s)

    for s in range(series):
        _spread(parts, before, point, s, step_s)
    path.fet_K = cells.ambient_K + point.rise_K[FETS]
    path.fet_warming_K_per_s = (path.fet_K - start.fet_K) / step_s

    # The thermistor lags its position's first cell, whose temperature is taken as a ramp.
    k = parts.positions[cells.ntc_position].first_node
    from_K, to_K = before.cells[k].temperature_K, point.cells[k].temperature_K
    path.second_K = lagged(start.second_K, from_K, to_K, step_s, cells.ntc_lag_s)
    if board.ntc_at == NtcPlace.FETS.value:
        from_K, to_K = start.fet_K, path.fet_K
    elif board.ntc_at == NtcPlace.AIR.value:
        from_K = to_K = cells.ambient_K
    path.ntc_K = lagged(start.ntc_K, from_K, to_K, step_s, cells.ntc_lag_s)
    warm_parts(board, ripple, start, path, square_A2, step_s)


@compiled
def mean_square(start: float, end: float) -> float:
    """Return the mean square of a straight line."""
    return (start * start + start * end + end * end) / 3


@compiled
def _relax(modes: Modes, rise_K: Records, new_rise_K: Records, step_s: float) -> float:
    """Advance the network under the heats in `modes.work[0]`. Returns the heat lost to ambient."""
    heat_W, amplitudes = modes.work[0], modes.work[1]
    size, cooled_J = len(rise_K), 0.0
    for m in range(size):
        amplitude = forcing = 0.0
        for n in range(size):
            amplitude += modes.from_rise[m, n] * rise_K[n]
            forcing += modes.from_heat[m, n] * heat_W[n]
        decays = modes.rates_per_s[m] * step_s
        mean = mean_decay(decays)
        amplitudes[m] = amplitude * (1 - decays * mean) + forcing * step_s * mean
        cooled_J += modes.to_cooling[m] * (amplitude + forcing * step_s - amplitudes[m])
    for n in range(size):
        total = 0.0
        for m in range(size):
            total += modes.to_rise[n, m] * amplitudes[m]
        new_rise_K[n] = total
    return cooled_J


@compiled
def _spread(parts: Parts, before: Point, point: Point, s: int, step_s: float) -> None:
    """Move on each node's distance from its group's mean, which is a mode of its own."""
    cells, position = parts.cells[0], parts.positions[s]
    alone = position.end_node - position.first_node == 1 or cells.isothermal
    mean_W = 0.0
    for k in range(position.first_node, position.end_node):
        mean_W += parts.nodes[k].count * point.cells[k].heat_W / cells.parallel
    decays = position.spread_W_per_K * step_s / cells.heat_capacity_J_per_K
    mean = 0.0 if alone else mean_decay(decays)
    for k in range(position.first_node, position.end_node):
        cell, was_K = point.cells[k], before.cells[k].temperature_K
        cell.temperature_K = cells.ambient_K + point.rise_K[s]
        if not alone:
            cell.temperature_K += (was_K - cells.ambient_K - before.rise_K[s]) * (1 - decays * mean)
            cell.temperature_K += (cell.heat_W - mean_W) * step_s * mean / cells.heat_capacity_J_per_K
        cell.warming_K_per_s = (cell.temperature_K - was_K) / step_s


@compiled
def set_ambient(parts: Parts, point: Point, ambient_K: float) -> None:
    cells = parts.cells[0]
    if cells.isothermal:
        point.rise_K[FETS] += cells.ambient_K - ambient_K
        point.path[0].second_K = ambient_K
        if parts.board[0].ntc_at != NtcPlace.FETS.value:
            point.path[0].ntc_K = ambient_K
        for k in range(len(point.cells)):
            point.cells[k].temperature_K = ambient_K
    else:
        for n in range(len(point.rise_K)):
            point.rise_K[n] += cells.ambient_K - ambient_K
    cells.ambient_K = ambient_K
