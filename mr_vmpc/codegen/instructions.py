"""The operations of scalar graphs in LLVM's intermediate form.

A value is of some *kind*: a float, or a vector of floats whose lanes are worked on alike.
"""

from typing import Any

from llvmlite import ir

from mr_vmpc.codegen.graph import Expr

DOUBLE, INDEX = ir.DoubleType(), ir.IntType(64)
_INTRINSICS = ("sin", "cos", "exp", "log", "sqrt", "fabs", "floor", "pow")


def procedure(module: Any, name: str, pointers: int, kind: Any = DOUBLE) -> Any:
    """A builder at the start of a new function, which takes pointers to values of this kind."""
    signature = ir.FunctionType(ir.VoidType(), [kind.as_pointer()] * pointers)
    return ir.IRBuilder(ir.Function(module, signature, name).append_basic_block())


def entry(builder: Any, pointer: Any, index: int) -> Any:
    """The address of pointer[index]."""
    return builder.gep(pointer, [INDEX(index)])


def read(builder: Any, place: Any, kind: Any) -> Any:
    """The float at an address, in every lane."""
    value = builder.load(place)
    if kind == DOUBLE:
        return value
    first = builder.insert_element(kind(None), value, INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


def instruction(builder: Any, node: Expr, args: list[Any], kind: Any = DOUBLE) -> Any:
    """The value of a node that is no variable, given those of its arguments."""
    if node.op == "const":
        return kind(node.value)
    if node.op in ("add", "mul"):
        return getattr(builder, "f" + node.op)(*args, flags=("contract",))
    if node.op == "recip":
        return builder.fdiv(kind(1.0), args[0])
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
        above = builder.fcmp_ordered(">", args[0], kind(0.0))
        return builder.select(above, kind(1.0), kind(float("nan")))
    if node.op == "sign":  # zero and NaN stay as they are
        below = builder.select(builder.fcmp_ordered("<", args[0], kind(0.0)), kind(-1.0), *args)
        return builder.select(builder.fcmp_ordered(">", args[0], kind(0.0)), kind(1.0), below)
    if node.op == "otherwise":  # x - x is zero just if x is finite
        finite = builder.fcmp_ordered("==", builder.fsub(args[0], args[0]), kind(0.0))
        return builder.select(finite, *args)
    if node.op == "radial":
        return args[0]
    return operation(builder, node.op, args, kind)


def operation(builder: Any, op: str, args: list[Any], kind: Any) -> Any:
    """LLVM's own function or else the C library's, which takes one lane at a time."""
    if kind != DOUBLE and op not in _INTRINSICS:
        result = kind(None)
        for lane in map(INDEX, range(kind.count)):
            value = operation(
                builder, op, [builder.extract_element(arg, lane) for arg in args], DOUBLE
            )
            result = builder.insert_element(result, value, lane)
        return result
    suffix = "f64" if kind == DOUBLE else f"v{kind.count}f64"
    name = f"llvm.{op}.{suffix}" if op in _INTRINSICS else op
    signature = ir.FunctionType(kind, [kind] * len(args))
    return builder.call(
        builder.module.globals.get(name) or ir.Function(builder.module, signature, name), args
    )
