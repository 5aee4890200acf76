"""Write arithmetic on one SIMD vector of doubles as LLVM text.

The C library's exp and log take one number at a time, and would cost more than all the rest of a step.
These two are good to about 1e-13, and the other functions are built on them.
"""

import math
import struct
from collections.abc import Callable, Sequence

from twin.kernel.layout import LANES

VECTOR = f"<{LANES} x double>"
_INTEGERS = f"<{LANES} x i64>"
_FLAGS = f"<{LANES} x i1>"

# A Python float is a constant in every lane; a string names an LLVM value.
Value = float | str

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2**52


def _bits(value: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", value))[0])


def text(value: Value) -> str:
    if isinstance(value, str):
        return value
    return f"splat (double 0x{_bits(value) % 2**64:016X})"


def _arguments(values: Sequence[Value]) -> str:
    return ", ".join(f"{VECTOR} {text(value)}" for value in values)


class Builder:
    """Write the body of one LLVM function."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names: dict[str, str] = {}

    def emit(self, instruction: str) -> str:
        """Write an instruction once, even a load: a kernel overwrites nothing before reading it."""
        if instruction not in self._names:
            self._names[instruction] = f"%v{len(self.lines)}"
            self.lines.append(f"{self._names[instruction]} = {instruction}")
        return self._names[instruction]

    def load(self, pointer: str, row: int) -> str:
        return self.emit(f"load {VECTOR}, ptr {self._address(pointer, row)}, align 8")

    def store(self, value: Value, pointer: str, row: int) -> None:
        self.lines.append(f"store {VECTOR} {text(value)}, ptr {self._address(pointer, row)}, align 8")

    def _address(self, pointer: str, row: int) -> str:
        return self.emit(f"getelementptr inbounds {VECTOR}, ptr {pointer}, i64 {row}")

    def _arithmetic(self, operation: str, a: Value, b: Value) -> str:
        return self.emit(f"{operation} contract {VECTOR} {text(a)}, {text(b)}")

    def add(self, a: Value, b: Value) -> str:
        return self._arithmetic("fadd", a, b)

    def sub(self, a: Value, b: Value) -> str:
        return self._arithmetic("fsub", a, b)

    def mul(self, a: Value, b: Value) -> str:
        return self._arithmetic("fmul", a, b)

    def div(self, a: Value, b: Value) -> str:
        if isinstance(b, float) and b != 0:
            return self.mul(a, 1 / b)
        # Division is slow, and derivatives divide by the same values again and again.
        return self.mul(a, self._arithmetic("fdiv", 1.0, b))

    def neg(self, a: Value) -> str:
        return self.emit(f"fneg {VECTOR} {text(a)}")

    def intrinsic(self, name: str, *values: Value) -> str:
        return self.emit(f"call {VECTOR} @llvm.{name}.v{LANES}f64({_arguments(values)})")

    def call(self, name: str, *values: Value) -> str:
        return self.emit(f"call fastcc {VECTOR} @{name}({_arguments(values)})")

    def choose(self, test: str, a: Value, b: Value, then: Value, otherwise: Value) -> str:
        """Return `then` where `a test b` holds; `test` is one of LLVM's fcmp predicates."""
        flags = self.emit(f"fcmp {test} {VECTOR} {text(a)}, {text(b)}")
        return self.emit(f"select {_FLAGS} {flags}, {VECTOR} {text(then)}, {VECTOR} {text(otherwise)}")

    def maximum(self, a: Value, b: Value) -> str:
        """Return the larger, or NaN where `a` is NaN."""
        return self.choose("ogt", b, a, b, a)

    def minimum(self, a: Value, b: Value) -> str:
        return self.choose("olt", b, a, b, a)

    def _integers(self, operation: str, a: str, b: int | str) -> str:
        return self.emit(f"{operation} {_INTEGERS} {a}, {b if isinstance(b, str) else f'splat (i64 {b})'}")

    def _to_bits(self, a: Value) -> str:
        return self.emit(f"bitcast {VECTOR} {text(a)} to {_INTEGERS}")

    def _from_bits(self, a: str) -> str:
        return self.emit(f"bitcast {_INTEGERS} {a} to {VECTOR}")

    def _polynomial(self, x: str, coefficient: Callable[[int], float], terms: int) -> Value:
        # Estrin's scheme: its chain of dependent operations is a third as long as Horner's.
        parts: list[Value] = [coefficient(k) for k in range(terms)]
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=False)
            parts = [self.add(low, self.mul(high, x)) for low, high in pairs] + parts[len(parts) // 2 * 2 :]
            x = self.mul(x, x)
        return parts[0]

    def exp(self, x: Value) -> str:
        x = self.minimum(self.maximum(x, -700.0), 700.0)
        shifted = self.add(self.mul(x, 1 / math.log(2)), _ROUNDER + 1023)
        power = self.sub(shifted, _ROUNDER + 1023)
        rest = self.sub(self.sub(x, self.mul(power, _LN2_HIGH)), self.mul(power, _LN2_LOW))
        scale = self._from_bits(self._integers("shl", self._to_bits(shifted), 52))
        return self.mul(self._polynomial(rest, lambda k: 1 / math.factorial(k), 11), scale)

    def log(self, x: Value) -> str:
        # x = m 2^power with m between √½ and √2, and log m = 2 atanh((m − 1) / (m + 1)).
        bits = self._integers("add", self._to_bits(x), _bits(1.0) - _bits(math.sqrt(0.5)))
        exponent = self._integers("or", self._integers("lshr", bits, 52), _bits(2.0**52))
        power = self.sub(self._from_bits(exponent), 2.0**52 + 1023)
        m = self._from_bits(
            self._integers("add", self._integers("and", bits, 2**52 - 1), _bits(math.sqrt(0.5)))
        )
        s = self.div(self.sub(m, 1.0), self.add(m, 1.0))
        series = self._polynomial(self.mul(s, s), lambda k: 2 / (2 * k + 1), 8)
        return self.choose(
            "oge", x, 0.0, self.add(self.mul(power, math.log(2)), self.mul(s, series)), math.nan
        )

    def power(self, x: Value, exponent: Value) -> str:
        if isinstance(exponent, float) and exponent.is_integer() and exponent != 0:
            # By multiplication, which is also right for a negative base.
            product: Value = 1.0
            for bit in bin(abs(int(exponent)))[2:]:
                product = self.mul(self.mul(product, product), x if bit == "1" else 1.0)
            return self.mul(product, 1.0) if exponent > 0 else self.div(1.0, product)
        return self.exp(self.mul(exponent, math.log(x) if isinstance(x, float) and x > 0 else self.log(x)))

    def tanh(self, x: Value) -> str:
        return self.sub(1.0, self.div(2.0, self.add(self.exp(self.mul(x, 2.0)), 1.0)))

    def hyperbolic(self, x: Value, sign: float) -> str:
        """Return cosh for a sign of 1, sinh for −1."""
        grown = self.exp(x)
        return self.add(self.mul(grown, 0.5), self.div(0.5 * sign, grown))

    def hypot(self, a: Value, b: Value) -> str:
        return self.intrinsic("sqrt", self.add(self.mul(a, a), self.mul(b, b)))

    def asinh(self, x: Value) -> str:
        size = self.log(self.add(self.intrinsic("fabs", x), self.hypot(x, 1.0)))
        return self.intrinsic("copysign", size, x)
