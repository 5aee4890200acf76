"""Turn a CasADi function into a list of operations in which nothing is computed twice.

`casadi.cse` would do much of this, but for a DFN it takes several times the memory and the time.
"""

from typing import Any, NamedTuple

import casadi as ca

_ZERO, _ONE = 0, 1  # every program starts with these two constants
_COMMUTATIVE = (ca.OP_ADD, ca.OP_MUL)
_ZERO_IF_FIRST_IS = (ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE)
_ZERO_IF_SECOND_IS = (ca.OP_MUL, ca.OP_IF_ELSE_ZERO)


class Operation(NamedTuple):
    code: int  # one of CasADi's OP_ numbers
    reads: tuple[int, ...]  # the places of earlier operations
    # A constant's value; (argument, nonzero) of an input or an output; the name of the function called.
    detail: Any = None


def read_program(function: ca.Function) -> list[Operation]:
    places = {Operation(ca.OP_CONST, (), 0.0): _ZERO, Operation(ca.OP_CONST, (), 1.0): _ONE}

    def place(code: int, reads: tuple[int, ...], detail: Any = None) -> int:
        if code in _COMMUTATIVE and reads[0] > reads[1]:
            reads = reads[::-1]
        if (known := _without_work(code, reads)) is not None:
            return known
        return places.setdefault(Operation(code, reads, detail), len(places))

    nodes = function.instructions_sx()
    registers = [_ZERO] * function.sz_w()
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            place(code, (registers[sources[0]],), tuple(targets))
        elif code == ca.OP_INPUT:
            registers[targets[0]] = place(code, (), tuple(sources))
        elif code == ca.OP_CONST:
            registers[targets[0]] = place(code, (), function.instruction_constant(k))
        else:
            reads = tuple([registers[source] for source in sources])
            name = nodes[k].which_function().name() if code == ca.OP_CALL else None
            if name and name.startswith(("fwd1_", "adj1_")) and len(reads) == 2:
                # CasADi calls a derivative again for each seed, even for zero. One slope serves them all.
                argument, seed = reads
                registers[targets[0]] = place(ca.OP_MUL, (place(code, (argument, _ONE), name), seed))
            else:
                registers[targets[0]] = place(code, reads, name)
    return list(places)


def _without_work(code: int, reads: tuple[int, ...]) -> int | None:
    """Return the place that already holds the result of an operation on zero or one, by CasADi's rules."""
    if not reads or min(reads) > _ONE:
        return None
    first, second = reads[0], reads[-1]
    if (first == _ZERO and code in _ZERO_IF_FIRST_IS) or (second == _ZERO and code in _ZERO_IF_SECOND_IS):
        return _ZERO
    if (code, first) in ((ca.OP_ADD, _ZERO), (ca.OP_MUL, _ONE)):
        return second
    return first if (code, second) == (ca.OP_SUB, _ZERO) else None


def last_readers(program: list[Operation]) -> list[int]:
    """Return the place of the last operation that needs each result. 0 where no output depends on it."""
    last = [0] * len(program)
    for k in reversed(range(len(program))):
        if program[k].code == ca.OP_OUTPUT:
            last[k] = k
        if last[k]:
            for read in program[k].reads:
                last[read] = last[read] or k
    return last
