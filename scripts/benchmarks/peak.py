"""The core's peak double-precision rate: independent fused multiply-adds that never touch memory."""

import ctypes
import time

import llvmlite.binding as llvm
from episweep.kernels import host

_CHAINS = 12


def peak_flops(repeats: int = 9) -> float:
    width = host.register_width()
    vector, chains = f"<{width} x double>", range(_CHAINS)
    lines = [
        f"declare {vector} @llvm.fma.v{width}f64({vector}, {vector}, {vector})",
        "define void @spin(ptr %p, i64 %n) {",
        "start:",
    ]
    for i in range(_CHAINS + 1):
        lines += [f"%p{i} = getelementptr {vector}, ptr %p, i64 {i}", f"%s{i} = load {vector}, ptr %p{i}, align 8"]
    lines += ["br label %loop", "loop:", "%i = phi i64 [0, %start], [%j, %loop]"]
    lines += [f"%a{i} = phi {vector} [%s{i}, %start], [%b{i}, %loop]" for i in chains]
    factor = f"{vector} %s{_CHAINS}"
    lines += [f"%b{i} = call {vector} @llvm.fma.v{width}f64({vector} %a{i}, {factor}, {factor})" for i in chains]
    lines += ["%j = add i64 %i, 1", "%more = icmp slt i64 %j, %n", "br i1 %more, label %loop, label %end", "end:"]
    lines += [f"store {vector} %b{i}, ptr %p{i}, align 8" for i in chains] + ["ret void", "}"]
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("\n".join(lines)), host.target_machine())
    engine.finalize_object()
    spin = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(engine.get_function_address("spin"))
    numbers, turns, best = (ctypes.c_double * 256)(*[0.3] * 256), 5_000_000, 1e9
    for _ in range(repeats):
        start = time.perf_counter()
        spin(numbers, turns)
        best = min(best, time.perf_counter() - start)
    return 2 * width * _CHAINS * turns / best
