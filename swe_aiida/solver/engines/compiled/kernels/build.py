"""Compiles one kernel into an object file: it is run as a module, with the arguments NAME FILE.

numba only translates it. Optimising each helper again in every caller, as numba would, takes
several times longer than optimising the whole kernel once.
"""

import sys
from pathlib import Path

import llvmlite.binding as llvm
from numba import types

from .exponential import exponential
from .multistep import multistep
from .native import SYMBOL, target_machine
from .recursion import recurse
from .simd import StructType, kernel


def build(name: str) -> bytes:
    function = {"multistep": multistep, "exponential": exponential, "recurse": recurse}[name]
    arguments = StructType(function.__annotations__["work"]), types.int64, types.int64
    compiled = kernel(function)
    compiled.compile(arguments)
    module = llvm.parse_assembly(compiled.inspect_llvm(arguments))
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == compiled.overloads[arguments].fndesc.llvm_func_name:
            symbol.name = SYMBOL
        elif not symbol.is_declaration and not symbol.name.startswith("llvm."):
            symbol.linkage = "internal"
    for function in module.functions:  # whole, so that a profiler can tell the kernels apart
        if "swe_aiida" in function.name and b"alwaysinline" not in b" ".join(function.attributes):
            function.add_function_attribute("noinline")
    machine, options = target_machine(), llvm.create_pipeline_tuning_options(speed_level=3)
    # The vectors are written out already.
    options.loop_vectorization = options.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(build(sys.argv[1]))
