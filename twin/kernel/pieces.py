"""Register functions that only compiled code calls.

`numba.njit` would optimise each one and make machine code for it, and then do both again in every caller.
These stay LLVM text until an entry point links them, which makes the first run several times as fast.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from twin.kernel.versions import require

require("numba", JITCodeLibrary, "_optimize_functions", "_optimize_final_module", "_finalize_final_module")
require("numba", JITCodeLibrary, "_finalized", "add_linking_library")
require("numba", compiler.Flags(), "_values")

P = ParamSpec("P")
R = TypeVar("R")

# Without reference counts, passing arrays between functions is free. The price: they cannot allocate.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """A piece calls others that are not linked yet, so Numba must neither optimise nor load it."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.needs: list[Any] = []  # linked by the entry point, once

    def add_linking_library(self, library: Any) -> None:
        if library not in self.needs:
            self.needs.append(library)

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Flags(compiler.Flags):  # type: ignore[misc]
    """Make the flags quick to hash. Numba looks them up for every operator, and reads every option."""

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, compiler.Flags) and bool(self._values == other._values)


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """Compile without the search for closures, of which the solver has none."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ != "InlineClosureLikes"]
        pipeline.finalize()
        return [pipeline]


def vectorised(function: Callable[P, R]) -> Callable[P, R]:
    """Do as `compiled`, for a function whose written arrays overlap no other argument. It can use SIMD."""
    return compiled(function, apart=True)


def compiled(function: Callable[P, R], apart: bool = False) -> Callable[P, R]:
    """Let compiled code call it, with positional arguments."""

    @functools.cache
    def piece(arguments: tuple[Any, ...]) -> Any:
        flags, target = _Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, OPTIONS | {"nopython": True, "no_cpython_wrapper": True})
        flags.no_compile = flags.no_rewrites = True
        flags.noalias = flags.forceinline = apart
        library = _Unoptimised(function.__name__)
        return compiler.compile_extra(
            cpu_target.typing_context, target, function, arguments, None, flags, {}, library, _Pipeline
        )

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return piece(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = piece(signature.args)
        context.add_linking_libs([result.library, *result.library.needs])
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function
