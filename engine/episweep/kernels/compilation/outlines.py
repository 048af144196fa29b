"""From kernel source to its outline in LLVM's language, which serves models of any size. Only this needs Numba."""

import contextlib
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
from numba import config, types
from numba.core.compiler_lock import global_compiler_lock

from episweep.errors import InputError
from episweep.garbage import uncollected
from episweep.kernels.compilation.calls import ModelType
from episweep.kernels.compilation.machine_code import ENTRY
from episweep.kernels.compilation.programs import Programs
from episweep.kernels.vectors.helpers import helper
from episweep.kernels.vectors.memory import INDIRECT_CALL, Buffer

# A C function around the kernel, whose first two arguments are Numba's for a result and an exception.
# The stack is aligned so that a spilled vector does not straddle two cache lines.
_ENTRY_SOURCE = """
declare i32 @"{body}"(ptr, ptr, ptr)
declare void @llvm.x86.sse.stmxcsr(ptr)
declare void @llvm.x86.sse.ldmxcsr(ptr)
declare i64 @llvm.aarch64.get.fpcr()
declare void @llvm.aarch64.set.fpcr(i64)
define void @{entry}(ptr %job) alignstack(64) "stackrealign" {{
  %result = alloca ptr
  %exception = alloca ptr
  %saved = alloca i32
  %flushing = alloca i32
  {before}
  %code = call i32 @"{body}"(ptr %result, ptr %exception, ptr %job)
  {after}
  ret void
}}
"""
_CALL_SOURCE = f"""
define void @{INDIRECT_CALL}(ptr %routine, ptr %job) alwaysinline {{
  call void %routine(ptr %job)
  ret void
}}
"""
# Tiny numbers are flushed to zero meanwhile: Intel processors take a hundred times longer over them, and
# an infection that dies out passes through that range. `log` relies on this, so ARM does the same.
_X86_BEFORE = """call void @llvm.x86.sse.stmxcsr(ptr %saved)
  %mode = load i32, ptr %saved
  %flush = or i32 %mode, 32832
  store i32 %flush, ptr %flushing
  call void @llvm.x86.sse.ldmxcsr(ptr %flushing)"""
_X86_AFTER = "call void @llvm.x86.sse.ldmxcsr(ptr %saved)"
_ARM_BEFORE = """%mode = call i64 @llvm.aarch64.get.fpcr()
  %flush = or i64 %mode, u0x1000000
  call void @llvm.aarch64.set.fpcr(i64 %flush)"""
_ARM_AFTER = "call void @llvm.aarch64.set.fpcr(i64 %mode)"
_FLUSHING = {"x86_64": (_X86_BEFORE, _X86_AFTER)} | dict.fromkeys(("aarch64", "arm64"), (_ARM_BEFORE, _ARM_AFTER))


def outline(name: str, programs: Programs | None, options: tuple[Any, ...], width: int) -> bytes:
    """With the programs only declared. It serves any whose shapes have the same marks."""
    if config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but episweep's kernels have to be compiled. Unset it.")
    module_name, _, function_name = name.rpartition(".")
    source = getattr(import_module(f"episweep.kernels.{module_name}"), function_name)
    source = source(options) if options else source
    job = source.__annotations__["pointer"].__args__[0]
    arguments = (types.CPointer(_numba_type(job, programs, width)),)
    compiled = helper(source)
    with _quick_numba():
        compiled.compile(arguments)
    module = llvm.parse_assembly(compiled.inspect_llvm(arguments))
    before, after = _FLUSHING.get(module.triple.partition("-")[0], ("", ""))
    body = compiled.overloads[arguments].fndesc.llvm_func_name
    entry = _ENTRY_SOURCE.format(body=body, entry=ENTRY, before=before, after=after)
    module.link_in(llvm.parse_assembly(entry + _CALL_SOURCE))
    return str(module).encode()


@contextlib.contextmanager
def _quick_numba() -> Iterator[None]:
    """Numba would optimise each helper in full, and again in each caller. Here that is done once, at the end."""
    with global_compiler_lock, uncollected():
        saved = config.OPT, config.LOOP_VECTORIZE
        config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(0), 0
        try:
            yield
        finally:
            config.OPT, config.LOOP_VECTORIZE = saved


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
