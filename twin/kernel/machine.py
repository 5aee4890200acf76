"""This machine's processor, as LLVM sees it, and loading code that was compiled for it."""

import os
from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm


def processor() -> tuple[str, str]:
    """Its name and its features."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # x86-64 reaches nearby constants in one instruction only with position-independent code.
    # On Windows, LLVM's loader needs ELF objects, which llvmlite asks for only with the default code model.
    nearby = target.name == "x86-64" and os.name != "nt"
    model = {"reloc": "pic", "codemodel": "small"} if nearby else {}
    return target.create_target_machine(cpu=name, features=features, opt=1, jit=True, **model)


def load(object_files: Sequence[bytes], names: Sequence[str]) -> tuple[Any, list[int]]:
    """The functions' addresses, and the engine that must stay alive while they are used."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    for object_file in object_files:
        engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return engine, [engine.get_function_address(name) for name in names]
