"""Do a sparse LU on symbols, so that a linear solve becomes straight-line code."""

import casadi as ca

from twin.kernel.layout import NotCompilableError


class SymbolicLU:
    """Factorise with diagonal pivots, taken in the order that fills in least (Markowitz).

    Pivots cannot depend on values in straight-line code. Discretised diffusion and conduction
    do not need them to.
    """

    def __init__(self, matrix: ca.SX) -> None:
        size = matrix.size1()
        rows: list[dict[int, ca.SX]] = [{} for _ in range(size)]
        columns: list[set[int]] = [set() for _ in range(size)]
        for i, j, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
            if not entry.is_zero():
                rows[i][j] = entry
                columns[j].add(i)

        self._pivots: list[tuple[int, ca.SX, dict[int, ca.SX], dict[int, ca.SX]]] = []
        waiting = set(range(size))
        while waiting:
            usable = [k for k in waiting if k in rows[k]]
            if not usable:
                raise NotCompilableError("an algebraic equation does not hold its own variable")
            k = min(usable, key=lambda k: ((len(rows[k]) - 1) * (len(columns[k]) - 1), k))
            waiting.remove(k)
            inverse = 1 / rows[k].pop(k)
            lower = {i: rows[i].pop(k) * inverse for i in sorted(columns[k] - {k})}
            for j, entry in rows[k].items():
                columns[j].remove(k)
                for i, factor in lower.items():
                    rows[i][j] = rows[i].get(j, 0) - factor * entry
                    columns[j].add(i)
            self._pivots.append((k, inverse, lower, rows[k]))

    def solve(self, right: ca.SX) -> ca.SX:
        x = ca.densify(right).nonzeros()
        for k, _, lower, _ in self._pivots:
            for i, factor in lower.items():
                x[i] = x[i] - factor * x[k]
        for k, inverse, _, upper in reversed(self._pivots):
            x[k] = (x[k] - sum(entry * x[j] for j, entry in upper.items())) * inverse
        return ca.vertcat(*x)
