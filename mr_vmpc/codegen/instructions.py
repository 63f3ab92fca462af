"""The operations of scalar graphs in LLVM's intermediate form."""

from typing import Any

from llvmlite import ir

from mr_vmpc.codegen.graph import Expr

DOUBLE, INDEX = ir.DoubleType(), ir.IntType(64)
_INTRINSICS = ("sin", "cos", "exp", "log", "sqrt", "fabs", "floor", "pow")


def procedure(module: Any, name: str, pointers: int) -> Any:
    """A builder at the start of a new function, which takes pointers to floats."""
    kind = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * pointers)
    return ir.IRBuilder(ir.Function(module, kind, name).append_basic_block())


def entry(builder: Any, pointer: Any, index: int) -> Any:
    """The address of pointer[index]."""
    return builder.gep(pointer, [INDEX(index)])


def instruction(builder: Any, node: Expr, args: list[Any]) -> Any:
    """The value of a node that is no variable, given those of its arguments."""
    if node.op == "const":
        return DOUBLE(node.value)
    if node.op in ("add", "mul"):
        return getattr(builder, "f" + node.op)(*args, flags=("contract",))
    if node.op == "recip":
        return builder.fdiv(DOUBLE(1.0), args[0])
    if node.op == "power":
        result = args[0]
        for bit in bin(node.value)[3:]:
            result = builder.fmul(result, result)
            result = builder.fmul(result, args[0]) if bit == "1" else result
        return result
    if node.op in ("min", "max"):  # NaN in either argument gives NaN
        first = builder.fcmp_ordered("<" if node.op == "min" else ">", *args)
        lost = builder.fcmp_unordered("uno", args[0], args[0])
        return builder.select(lost, args[0], builder.select(first, *args))
    if node.op == "positive":
        above = builder.fcmp_ordered(">", args[0], DOUBLE(0.0))
        return builder.select(above, DOUBLE(1.0), DOUBLE(float("nan")))
    if node.op == "sign":  # zero and NaN stay as they are
        below = builder.select(builder.fcmp_ordered("<", args[0], DOUBLE(0.0)), DOUBLE(-1.0), *args)
        return builder.select(builder.fcmp_ordered(">", args[0], DOUBLE(0.0)), DOUBLE(1.0), below)
    if node.op == "otherwise":  # x - x is zero just if x is finite
        finite = builder.fcmp_ordered("==", builder.fsub(args[0], args[0]), DOUBLE(0.0))
        return builder.select(finite, *args)
    if node.op == "radial":
        return args[0]
    name = f"llvm.{node.op}.f64" if node.op in _INTRINSICS else node.op
    kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(args))
    return builder.call(
        builder.module.globals.get(name) or ir.Function(builder.module, kind, name), args
    )
