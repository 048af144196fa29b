"""From kernel source and a model's programs to object code that needs neither Numba nor Python to run."""

from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
from numba import cfunc, types

from episweep.kernels import host
from episweep.kernels.emission import ModelType
from episweep.kernels.lanes import OPTIONS
from episweep.kernels.memory import Buffer
from episweep.kernels.programs import Programs

_ENTRY = "episweep_kernel"
# Kernels run with tiny numbers flushed to zero: Intel processors take a hundred times longer over them,
# and an infection that dies out passes through that range.
_X86_ENTRY = """
declare void @"{body}"(ptr)
declare void @llvm.x86.sse.stmxcsr(ptr)
declare void @llvm.x86.sse.ldmxcsr(ptr)
define void @{entry}(ptr %job) {{
  %saved = alloca i32
  %flushing = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %saved)
  %mode = load i32, ptr %saved
  %flush = or i32 %mode, 32832
  store i32 %flush, ptr %flushing
  call void @llvm.x86.sse.ldmxcsr(ptr %flushing)
  call void @"{body}"(ptr %job)
  call void @llvm.x86.sse.ldmxcsr(ptr %saved)
  ret void
}}
"""


def compile_kernel(name: str, programs: Programs | None, width: int) -> bytes:
    """The entry point's symbol, a zero byte, and the object file."""
    module_name, _, function_name = name.partition(".")
    source = getattr(import_module(f"episweep.kernels.{module_name}"), function_name)
    job = source.__annotations__["pointer"].__args__[0]
    compiled = cfunc(types.void(types.CPointer(_numba_type(job, programs, width))), **OPTIONS)(source)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    symbol = compiled.native_name
    if module.triple.startswith("x86"):
        module.link_in(llvm.parse_assembly(_X86_ENTRY.format(body=symbol, entry=_ENTRY)))
        symbol = _ENTRY
    machine = host.target_machine()
    _keep_only(symbol, module, machine)
    return symbol.encode() + b"\0" + machine.emit_object(module)


def _numba_type(kind: Any, programs: Programs | None, width: int) -> Any:
    if hasattr(kind, "_fields"):
        members = [_numba_type(member, programs, width) for member in kind.__annotations__.values()]
        return types.BaseTuple.from_types(members, kind)
    return {
        int: types.int64,
        float: types.float64,
        "numbers": types.CPointer(types.float64),
        "integers": types.CPointer(types.int64),
        "routine": types.voidptr,
        "vectors": Buffer(width),
        "constants": ModelType(width, programs) if programs else Buffer(width),
    }[getattr(kind, "__metadata__", [kind])[0]]


def _keep_only(symbol: str, module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    outside = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if outside:
        raise AssertionError(f"a kernel must not raise or allocate, but this one calls {outside}")
