"""A model's programs as LLVM functions. A long one is compiled once however often it is called."""

from llvmlite import ir

from episweep.kernels.compilation.playback import write_playback
from episweep.kernels.compilation.programs import Program, Shape
from episweep.kernels.compilation.tapes import Tape
from episweep.kernels.jobs import TALL
from episweep.kernels.vectors.building import DOUBLE, INTEGER, POINTER, declared
from episweep.kernels.vectors.elementary import OPERATIONS, Value
from episweep.kernels.vectors.lookup import lookups

PREFIX = "episweep_program_"
# Up to this many instructions, the call would cost more than the copies do.
_LONGEST_INLINED = 600


def declaration(module: ir.Module, name: str, shape: Shape) -> ir.Function:
    """It takes the addresses of the constants, of each argument and of each result."""
    return declared(module, PREFIX + name, ir.VoidType(), [POINTER] * (1 + shape.arguments + len(shape.heights)))


def definition(name: str, program: Program, tape: Tape | None, width: int) -> str:
    """The function's module, as LLVM's text."""
    function = declaration(ir.Module(), name, program.shape)
    for address in function.args:
        address.add_attribute("noalias")
    if tape:
        function.attributes.add("noinline")
        write_playback(function, tape, width)
    else:
        if len(program.instructions) <= _LONGEST_INLINED and program.shape.tallest <= TALL:
            function.attributes.add("alwaysinline")
        _write_out(function, program, width)
    return str(function.module)


def _write_out(function: ir.Function, program: Program, width: int) -> None:
    builder, vector = ir.IRBuilder(function.append_basic_block()), ir.VectorType(DOUBLE, width)

    def item(position: int, index: int) -> ir.Value:
        return builder.gep(function.args[position], [INTEGER(index)], source_etype=vector)

    values: list[Value] = []
    operations = OPERATIONS | lookups(function.args[0])
    for operation, *operands in program.instructions:
        if operation == "number":
            values.append(Value(builder, ir.Constant(vector, operands * width)))
        elif operation == "constant":
            values.append(Value(builder, builder.load(item(0, operands[0]), typ=vector)))
        elif operation == "argument":
            values.append(Value(builder, builder.load(item(1 + operands[0], operands[1] or 0), typ=vector)))
        else:
            values.append(operations[operation](*(values[operand] for operand in operands)))
    for position, result in enumerate(program.results, 1 + program.arguments):
        for index, at in enumerate(result if isinstance(result, tuple) else (result,)):
            builder.store(values[at].raw, item(position, index))
    builder.ret_void()
