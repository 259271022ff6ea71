"""Vectors of sixteen 32-bit words, for kernels whose loops LLVM would not vectorise by itself.

A vector lives in registers: one under AVX-512, two under AVX2, four under NEON. Its words are
integers to `+`, `-`, `&`, `|`, `<<` and `>>`, and the bits of floats to `multiply_add`. Where two
vectors are expected, the second may be an integer. Arrays are flat, and no index is checked.

These are inlined into kernels of other files, whose cache does not notice a change here: after one,
run `make clean`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Vector = Any  # it exists only in kernels

_WORD = ir.IntType(32)
_WORDS, _FLOATS = ir.VectorType(_WORD, LANES), ir.VectorType(ir.FloatType(), LANES)
_FLAGS, _BITS = ir.VectorType(ir.IntType(1), LANES), ir.IntType(LANES)
_POINTER = _WORD.as_pointer()


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("hessframe.Vector")


_vector = _Vector()
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WORDS))


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, a, b, c, d)` callable in kernels, with as many arguments as it takes.

    It is handed arrays as pointers, and integers as 64-bit ones.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = [
                _lowered(context, builder, kind, value)
                for kind, value in zip(signature.args, values, strict=True)
                if kind is not types.none and not isinstance(kind, types.Omitted)
            ]
            outcome = emit(builder, *given)
            return context.get_dummy_value() if result is types.none else outcome

        def declare(_: Any, a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
            return result(*(types.none if k is None else k for k in (a, b, c, d))), generate

        declare.__name__, declare.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(declare)

    return define


def _lowered(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return builder.bitcast(context.make_array(kind)(context, builder, value).data, _POINTER)
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.int64)
    return value


def _spread(builder: Any, value: Any) -> Any:
    """Return a vector unchanged, or a number broadcast to every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    if isinstance(value.type, ir.IntType):
        value = builder.trunc(value, _WORD)
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(blank, value, _WORD(0))
    return builder.shuffle_vector(first, blank, ir.Constant(_WORDS, None))


def _address(builder: Any, array: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(array, [at]), _WORDS.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _flags(builder: Any, mask: Any) -> Any:
    return builder.bitcast(builder.trunc(mask, _BITS), _FLAGS)


@_instruction(_vector)
def filled(builder: Any, word: Any) -> Any:
    return _spread(builder, word)


@_instruction(_vector)
def load(builder: Any, array: Any, at: Any) -> Any:
    return builder.load(_address(builder, array, at), align=4)


@_instruction(types.none)
def store(builder: Any, array: Any, at: Any, vector: Any) -> None:
    builder.store(_spread(builder, vector), _address(builder, array, at), align=4)


@_instruction(_vector)
def load_packed(builder: Any, array: Any, at: Any, mask: Any, blank: Any) -> Any:
    """Load consecutive words into the lanes set in `mask`, and `blank` into the others."""
    arguments = builder.gep(array, [at]), _flags(builder, mask), _spread(builder, blank)
    return _call(builder, f"llvm.masked.expandload.v{LANES}i32", _WORDS, *arguments)


@_instruction(types.none)
def store_packed(builder: Any, array: Any, at: Any, mask: Any, vector: Any) -> None:
    """Store the lanes set in `mask` as consecutive words: the inverse of `load_packed`."""
    arguments = vector, builder.gep(array, [at]), _flags(builder, mask)
    _call(builder, f"llvm.masked.compressstore.v{LANES}i32", ir.VoidType(), *arguments)


@_instruction(_vector)
def greater(builder: Any, first: Any, second: Any) -> Any:
    second = _spread(builder, second)
    return builder.select(builder.icmp_signed(">", first, second), first, second)


@_instruction(types.boolean)
def any_above(builder: Any, first: Any, second: Any) -> Any:
    flags = builder.icmp_signed(">", first, _spread(builder, second))
    return builder.icmp_unsigned("!=", builder.bitcast(flags, _BITS), _BITS(0))


@_instruction(types.int64)
def lowest_bit(builder: Any, bits: Any) -> Any:
    """Return the place of the lowest set bit of an integer, such as a mask of lanes."""
    return builder.cttz(bits, ir.IntType(1)(0))


@_instruction(_vector)
def multiply_add(builder: Any, vector: Any, factor: Any, total: Any) -> Any:
    """Return vector·factor + total, in floats. `factor` is a float32."""
    vector, total = builder.bitcast(vector, _FLOATS), builder.bitcast(total, _FLOATS)
    arguments = vector, _spread(builder, factor), total
    return builder.bitcast(_call(builder, f"llvm.fmuladd.v{LANES}f32", _FLOATS, *arguments), _WORDS)


@_instruction(types.none)
def transpose(builder: Any, source: Any, stride: Any, target: Any, target_stride: Any) -> None:
    """Copy a square block of words, transposed. The strides are the distances between rows."""
    steps = [ir.IntType(64)(row) for row in range(LANES)]
    rows = [builder.load(_address(builder, source, builder.mul(k, stride)), align=4) for k in steps]
    half = LANES // 2
    zips = [
        ir.Constant(_WORDS, [start + lane // 2 + LANES * (lane % 2) for lane in range(LANES)])
        for start in (0, half)
    ]
    for _ in range(LANES.bit_length() - 1):  # each perfect shuffle swaps one bit of row and lane
        rows = [
            builder.shuffle_vector(rows[k], rows[k + half], z) for k in range(half) for z in zips
        ]
    for k, row in zip(steps, rows, strict=True):
        builder.store(row, _address(builder, target, builder.mul(k, target_stride)), align=4)


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    @type_callable(symbol)
    def declare(context: Any) -> Any:
        return lambda first, second: _vector if first == _vector else None

    @lower_builtin(symbol, _Vector, types.Any)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        second = _spread(builder, _lowered(context, builder, signature.args[1], values[1]))
        return getattr(builder, instruction)(values[0], second)


for _symbol, _name in (
    (operator.add, "add"),
    (operator.sub, "sub"),
    (operator.and_, "and_"),
    (operator.or_, "or_"),
    (operator.lshift, "shl"),
    (operator.rshift, "ashr"),
):
    _define_operator(_symbol, _name)
