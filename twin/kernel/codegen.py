"""CasADi's scalar instructions compiled to SIMD machine code with llvmlite, without a C compiler."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import llvmlite.binding as llvm

from twin.kernel.layout import NotCompilableError
from twin.kernel.machine import target_machine
from twin.kernel.vector_ir import DECLARATIONS, VECTOR, Builder, Value

# LLVM's time grows faster than a function's length, so a kernel is cut into pieces of this many operations.
_PIECE = 1500
_ARRAYS = ("state", "new_state", "slope", "io")
_PARAMETERS = ", ".join(f"ptr noalias %{name}" for name in (*_ARRAYS, "scratch"))
_INPUTS = ("%state", "%io")
_OUTPUTS = ("%new_state", "%slope", "%io")

_OPERATIONS: dict[int, Callable[..., Value]] = {
    ca.OP_ADD: Builder.add,
    ca.OP_SUB: Builder.sub,
    ca.OP_MUL: Builder.mul,
    ca.OP_DIV: Builder.div,
    ca.OP_NEG: Builder.neg,
    ca.OP_SQ: lambda ir, a: ir.mul(a, a),
    ca.OP_TWICE: lambda ir, a: ir.add(a, a),
    ca.OP_INV: lambda ir, a: ir.div(1.0, a),
    ca.OP_EXP: Builder.exp,
    ca.OP_LOG: Builder.log,
    ca.OP_POW: Builder.power,
    ca.OP_CONSTPOW: Builder.power,
    ca.OP_TANH: Builder.tanh,
    ca.OP_SINH: lambda ir, a: ir.hyperbolic(a, -1.0),
    ca.OP_COSH: lambda ir, a: ir.hyperbolic(a, 1.0),
    ca.OP_ASINH: Builder.asinh,
    ca.OP_HYPOT: Builder.hypot,
    ca.OP_FMAX: Builder.maximum,
    ca.OP_FMIN: Builder.minimum,
    ca.OP_SQRT: lambda ir, a: ir.intrinsic("sqrt", a),
    ca.OP_FABS: lambda ir, a: ir.intrinsic("fabs", a),
    ca.OP_FLOOR: lambda ir, a: ir.intrinsic("floor", a),
    ca.OP_CEIL: lambda ir, a: ir.intrinsic("ceil", a),
    ca.OP_SIN: lambda ir, a: ir.intrinsic("sin", a),
    ca.OP_COS: lambda ir, a: ir.intrinsic("cos", a),
    ca.OP_COPYSIGN: lambda ir, a, b: ir.intrinsic("copysign", a, b),
    ca.OP_SIGN: lambda ir, a: ir.choose("oeq", a, 0.0, 0.0, ir.intrinsic("copysign", 1.0, a)),
    ca.OP_LT: lambda ir, a, b: ir.choose("olt", a, b, 1.0, 0.0),
    ca.OP_LE: lambda ir, a, b: ir.choose("ole", a, b, 1.0, 0.0),
    ca.OP_EQ: lambda ir, a, b: ir.choose("oeq", a, b, 1.0, 0.0),
    ca.OP_NE: lambda ir, a, b: ir.choose("une", a, b, 1.0, 0.0),
    ca.OP_NOT: lambda ir, a: ir.choose("oeq", a, 0.0, 1.0, 0.0),
    ca.OP_AND: lambda ir, a, b: ir.choose("une", ir.mul(a, b), 0.0, 1.0, 0.0),
    ca.OP_OR: lambda ir, a, b: ir.choose("une", ir.hypot(a, b), 0.0, 1.0, 0.0),
    ca.OP_IF_ELSE_ZERO: lambda ir, a, b: ir.choose("une", a, 0.0, b, 0.0),
}


class _Operation(NamedTuple):
    code: int
    reads: list[int]
    writes: list[int]
    constant: float


class _Stored(NamedTuple):
    pointer: str
    row: int


def compile_functions(functions: list[ca.Function]) -> tuple[bytes, int]:
    """An object file with one kernel for each function, and the rows of scratch memory that they need."""
    module = llvm.parse_assembly("\n".join([DECLARATIONS, *map(_translate, functions)]))
    module.triple = llvm.get_process_triple()
    return target_machine().emit_object(module), max(function.sz_w() for function in functions)


def _translate(function: ca.Function) -> str:
    operations = [_operation(function, k) for k in range(function.n_instructions())]
    pieces = [operations[k : k + _PIECE] for k in range(0, len(operations), _PIECE)]
    output_rows = [function.sparsity_out(k).row() for k in range(function.n_out())]
    # CasADi's work registers, between pieces: a constant, or a place in memory.
    registers: dict[int, float | _Stored] = {}
    rows = (*[function.size1_in(0)] * 3, function.size1_in(1))
    definitions, calls = [], []
    for number, (piece, needed_later) in enumerate(zip(pieces, _needed_after(pieces), strict=True)):
        name = f"@{function.name()}_{number}({_PARAMETERS})"
        body = "\n".join(_translate_piece(piece, needed_later, registers, output_rows))
        definitions.append(f"define internal void {name} noinline nounwind {{\n{body}\nret void\n}}")
        calls.append(f"call void {name}")
    return "\n".join([*definitions, _entry(function.name(), rows, calls)])


def _entry(name: str, rows: tuple[int, ...], calls: list[str]) -> str:
    """The kernel itself: a loop that makes the calls for each block."""
    arrays = ", ".join(f"ptr %all_{array}" for array in _ARRAYS)
    return "\n".join(
        [
            f"define void @{name}({arrays}, ptr %scratch, i64 %blocks) nounwind {{",
            "start: br label %loop",
            "loop: %block = phi i64 [0, %start], [%next, %loop]",
            *(
                f"%{array} = getelementptr [{count} x {VECTOR}], ptr %all_{array}, i64 %block"
                for array, count in zip(_ARRAYS, rows, strict=True)
            ),
            *calls,
            "%next = add i64 %block, 1",
            "%more = icmp ult i64 %next, %blocks",
            "br i1 %more, label %loop, label %end",
            "end: ret void }",
        ]
    )


def _operation(function: ca.Function, k: int) -> _Operation:
    code = function.instruction_id(k)
    constant = function.instruction_constant(k) if code == ca.OP_CONST else 0.0
    return _Operation(code, function.instruction_input(k), function.instruction_output(k), constant)


def _needed_after(pieces: list[list[_Operation]]) -> list[set[int]]:
    live: set[int] = set()
    needed = []
    for piece in reversed(pieces):
        needed.append(live.copy())
        for code, reads, writes, _ in reversed(piece):
            if code != ca.OP_OUTPUT:
                live.discard(writes[0])
            if code != ca.OP_INPUT:
                live.update(reads)
    return needed[::-1]


def _translate_piece(
    piece: list[_Operation],
    needed_later: set[int],
    registers: dict[int, float | _Stored],
    output_rows: list[list[int]],
) -> list[str]:
    ir = Builder()
    computed: dict[int, Value] = {}

    def read(register: int) -> Value:
        if register in computed:
            return computed[register]
        held = registers[register]
        return ir.load(*held) if isinstance(held, _Stored) else held

    last_write = {writes[0]: k for k, (code, _, writes, _) in enumerate(piece) if code != ca.OP_OUTPUT}
    for k, (code, reads, writes, constant) in enumerate(piece):
        if code == ca.OP_OUTPUT:
            ir.store(read(reads[0]), _OUTPUTS[writes[0]], output_rows[writes[0]][writes[1]])
        elif code in (ca.OP_CONST, ca.OP_INPUT):
            computed.pop(writes[0], None)
            registers[writes[0]] = constant if code == ca.OP_CONST else _Stored(_INPUTS[reads[0]], reads[1])
        elif code in _OPERATIONS:
            computed[writes[0]] = _OPERATIONS[code](ir, *map(read, reads))
            if writes[0] in needed_later and last_write[writes[0]] == k:
                registers[writes[0]] = _Stored("%scratch", writes[0])
                ir.store(computed[writes[0]], "%scratch", writes[0])
        else:
            name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code)
            raise NotCompilableError(f"it uses the function '{name[3:].lower()}'")
    return ir.lines
