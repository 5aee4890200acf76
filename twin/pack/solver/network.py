"""Cells in parallel and in series. Over one step each is a voltage behind a resistance."""

from twin.kernel.pieces import compiled
from twin.pack.solver.circuit import Source, gate_V, solve_circuit
from twin.pack.solver.lag import lagged
from twin.pack.solver.records import Parts, Point
from twin.pack.solver.sensing import sense

_GATE_ITERATIONS, _SAME_GATE_V = 40, 1e-5


@compiled
def solve_network(parts: Parts, before: Point, point: Point, step_s: float) -> None:
    """Solve every current and voltage in `point`, from its cells' `emf_V` and `ohm`."""
    board, path = parts.board[0], point.path[0]
    # The FETs' resistance sets the current, and the current's sag sets their gate. So bisect.
    low_V, high_V = -1.0, board.gate_drive_V
    for turn in range(_GATE_ITERATIONS):
        _solve_once(parts, before, point, step_s)
        if not board.gate_points:
            return
        wanted_V = gate_V(board, path)
        if abs(wanted_V - path.gate_V) < _SAME_GATE_V:
            return
        low_V, high_V = (path.gate_V, high_V) if wanted_V > path.gate_V else (low_V, path.gate_V)
        path.gate_V = wanted_V if turn < 3 and low_V < wanted_V <= high_V else (low_V + high_V) / 2


@compiled
def _solve_once(parts: Parts, before: Point, point: Point, step_s: float) -> None:
    board, start, path = parts.board[0], before.path[0], point.path[0]
    heater_A = board.heater_S * start.stack_V
    stack_emf_V = stack_ohm = 0.0
    for s in range(len(parts.positions)):
        position, group = parts.positions[s], point.groups[s]
        # The pull resistors' small currents are those of the last solution.
        pull_up_A = path.pull_up_A if position.section == 0 else 0.0
        group.drain_A = position.supply_A + path.pull_down_A + pull_up_A - path.pull_up_A
        siemens, source_A = position.leak_S + position.bleed_S, -group.drain_A - heater_A
        for k in range(position.first_node, position.end_node):
            if parts.nodes[k].connected:
                node_S = parts.nodes[k].count / point.cells[k].ohm
                siemens += node_S + parts.nodes[k].leak_S
                source_A += node_S * point.cells[k].emf_V
        group.ohm = 1 / siemens
        group.emf_V = source_A * group.ohm
        stack_emf_V += group.emf_V
        stack_ohm += group.ohm + position.link_ohm

    load = parts.load[0]
    source = Source(stack_emf_V, stack_ohm, start.stack_V - start.supply_V)
    solve_circuit(board, load, parts.charger[0], source, start, path, step_s)
    sense(board, load, start, path, step_s)

    path.supply_V = path.balancer_W = 0.0
    path.heater_W = heater_A * path.stack_V
    for s in range(len(parts.positions)):
        position, group = parts.positions[s], point.groups[s]
        group.voltage_V = group.emf_V - group.ohm * path.current_A
        group.link_V, was = group.voltage_V - position.link_ohm * path.current_A, before.groups[s]
        group.tap_V = lagged(was.tap_V, was.link_V, group.link_V, step_s, board.cell_filter_s)
        group.balancer_V = lagged(was.balancer_V, was.link_V, group.link_V, step_s, board.balancer_lag_s)
        path.balancer_W += position.bleed_S * group.voltage_V**2
        if position.section == 0:
            path.supply_V += group.link_V
        for k in range(position.first_node, position.end_node):
            node, cell = parts.nodes[k], point.cells[k]
            if node.connected:
                cell.current_A = (cell.emf_V - group.voltage_V) / cell.ohm
            else:
                cell.current_A = cell.emf_V * node.leak_S / (1 + cell.ohm * node.leak_S)
