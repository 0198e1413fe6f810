"""Blocks of floats that compiled code keeps in the processor's vector registers.

The solver's rows are short. Numba's own vectorised loops spend most of their time on
the ends of such rows, and write each partial sum to memory. LLVM lays a block out on
whatever registers the processor has.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, register_model

from .._types import Array
from .compiled import inlined

# Floats in a block. With 32, AVX-512 gains 2 %, and narrower registers overflow.
BLOCK = 16
_VECTOR, _INT = ir.VectorType(ir.DoubleType(), BLOCK), ir.IntType(32)
_ALIGNMENT = 8  # bytes: that of any array of floats
_FUSED = "contract", "nsz"


class _Block(numba.types.Type):
    pass


@register_model(_Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block_type: Any) -> None:
        super().__init__(manager, block_type, _VECTOR)


_block, _float, _position = _Block("Block"), numba.float64, numba.intp


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, BLOCK)(None)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT, BLOCK)(None))


def _locate(context: Any, builder: Any, kind: Any, row: Any, start: Any) -> Any:
    """Return a block's address, and how many values the row has from there on."""
    if kind.dtype != _float or kind.layout != "C":
        raise TypeError(f"A block lies in a contiguous row of float64; got {kind}.")
    array = context.make_array(kind)(context, builder, row)
    address = builder.bitcast(builder.gep(array.data, [start]), _VECTOR.as_pointer())
    return address, builder.trunc(builder.sub(array.nitems, start), _INT)


def _masked(builder: Any, action: str, left: Any, before: list, after: list) -> Any:
    """Call LLVM's masked load or store, on the first `left` values of a block."""
    indices = ir.VectorType(_INT, BLOCK)(list(range(BLOCK)))
    mask = builder.icmp_signed("<", indices, _repeated(builder, left))
    values = [*before, _INT(_ALIGNMENT), mask, *after]
    result = _VECTOR if action == "load" else ir.VoidType()
    kind = ir.FunctionType(result, [value.type for value in values])
    name = f"llvm.masked.{action}.v{BLOCK}f64.p0"
    declared = builder.module.globals.get(name)
    return builder.call(declared or ir.Function(builder.module, kind, name), values)


def _zeros(_: Any) -> Any:
    """Return a block of zeros."""
    return _block(), lambda *_: _VECTOR(None)


def _load(_: Any, row: Any, start: Any) -> Any:
    """Return the block of a padded row that begins at `start`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address, _ = _locate(context, builder, row, *values)
        return builder.load(address, align=_ALIGNMENT)

    return _block(row, _position), generate


def _store(_: Any, block: Any, row: Any, start: Any) -> Any:
    """Write a block into a padded row, from `start` on."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        address, _ = _locate(context, builder, row, *values[1:])
        builder.store(values[0], address, align=_ALIGNMENT)

    return numba.void(_block, row, _position), generate


def _load_end(_: Any, row: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address, left = _locate(context, builder, row, *values)
        return _masked(builder, "load", left, [address], [_VECTOR(None)])

    return _block(row, _position), generate


def _store_end(_: Any, block: Any, row: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        address, left = _locate(context, builder, row, *values[1:])
        _masked(builder, "store", left, [values[0], address], [])

    return numba.void(_block, row, _position), generate


def _times(_: Any, factor: Any, block: Any) -> Any:
    """Return factor · block."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.fmul(_repeated(builder, values[0]), values[1], flags=_FUSED)

    return _block(_float, _block), generate


def _add(_: Any, left: Any, right: Any) -> Any:
    """Return the sum of two blocks."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.fadd(*values, flags=_FUSED)

    return _block(_block, _block), generate


_compiler: Any = intrinsic
zeros, load, store, times, add = map(_compiler, (_zeros, _load, _store, _times, _add))
load_end, store_end = map(_compiler, (_load_end, _store_end))


@inlined
def load_within(row: Array, start: int) -> Any:
    """Return a block of any row, with zeros beyond its end."""
    return load(row, start) if start + BLOCK <= row.size else load_end(row, start)


@inlined
def store_within(block: Any, row: Array, start: int) -> None:
    """Write a block into any row, up to its end."""
    if start + BLOCK <= row.size:
        store(block, row, start)
    else:
        store_end(block, row, start)


@inlined
def whole_blocks(n: int) -> int:
    """Return the length of a padded row of `n` values."""
    return (n + BLOCK - 1) // BLOCK * BLOCK
