"""From a kernel's outline and a model's programs to object code that needs nothing else to run."""

import llvmlite.binding as llvm

from episweep.kernels import host
from episweep.kernels.compilation.emission import PREFIX, definition
from episweep.kernels.compilation.machine_code import ENTRY
from episweep.kernels.compilation.programs import Programs
from episweep.kernels.vectors.stacks import with_heights


def object_code(outlined: bytes, programs: Programs | None, width: int) -> bytes:
    text, operations = with_heights(outlined.decode(), programs.marks if programs else {}, width)
    module = llvm.parse_assembly(text)
    module.link_in(llvm.parse_assembly(str(operations)))
    for called in [f.name.removeprefix(PREFIX) for f in module.functions if f.name.startswith(PREFIX)]:
        assert programs
        module.link_in(
            llvm.parse_assembly(definition(called, programs.by_name[called], programs.tapes.get(called), width))
        )
    machine = host.target_machine()
    _optimise(module, machine)
    return bytes(machine.emit_object(module))


def _optimise(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    outside = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if outside:
        raise AssertionError(f"a kernel must not raise or allocate, but this one calls {outside}")
