"""Eight numbers that numba treats as one, so that a kernel solves eight problems at once.

A kernel written for plain floats runs unchanged on an array of `Lanes`, with each operation
compiled to one vector instruction. This file is plumbing: nothing in it is statistics.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, models, overload, register_model

from spatial_sir._compiled.kernels import OPTIONS, inlined, kernel
from spatial_sir.model import Array

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

# For kernels that take or return Lanes, which only other kernels can call.
lanes_kernel = njit(**OPTIONS, no_cpython_wrapper=True)  # type: ignore[call-overload]
# The same for those that allocate nothing and return no array, and so need count no references.
# They are always inlined, as passing their records would cost more than their arithmetic.
step_kernel = njit(
    **OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, forceinline=True
)  # type: ignore[call-overload]


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _as_lanes(_: Any, array: Any) -> Any:
    """View a contiguous float array (..., WIDTH) as an array (...) of Lanes."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    result = types.Array(Lanes(), array.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = context.make_array(array)(context, builder, args[0])
        view = context.make_array(result)(context, builder)
        context.populate_array(
            view,
            data=builder.bitcast(floats.data, view.data.type),
            shape=[builder.extract_value(floats.shape, i) for i in range(result.ndim)],
            strides=[builder.extract_value(floats.strides, i) for i in range(result.ndim)],
            itemsize=8 * WIDTH,
            meminfo=floats.meminfo,
        )
        context.nrt.incref(builder, result, view._getvalue())
        return view._getvalue()

    return result(array), generate


as_lanes: Any = intrinsic(_as_lanes)


def _fields_as_lanes(_: Any, record: Any) -> Any:
    """`as_lanes` for each field of a named tuple. A field of shape (WIDTH,) becomes one Lanes."""
    views = [_as_lanes(None, field) for field in record]
    kinds = [view.return_type if view.return_type.ndim else Lanes() for view, _ in views]
    result = types.BaseTuple.from_types(kinds, record.instance_class)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fields = []
        for k, (kind, (view, make)) in enumerate(zip(kinds, views, strict=True)):
            field = builder.extract_value(args[0], k)
            if isinstance(kind, Lanes):
                data = context.make_array(record[k])(context, builder, field).data
                fields.append(builder.load(builder.bitcast(data, _VECTOR.as_pointer()), align=8))
            else:
                fields.append(make(context, builder, view, [field]))
        return context.make_tuple(builder, result, fields)

    return result(record), generate


fields_as_lanes: Any = intrinsic(_fields_as_lanes)


def _in_every_lane(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """The vector for `value`, which is Lanes already or a plain number."""
    if isinstance(kind, Lanes):
        return value
    number = context.cast(builder, value, kind, types.float64)
    vector = _VECTOR(ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _filled(_: Any, number: Any) -> Any:
    """Lanes that all hold this number."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _in_every_lane(context, builder, args[0], number)

    return Lanes()(number), generate


filled: Any = intrinsic(_filled)


def _define(function: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    """Teach numba `function(a, b)` where a or b is Lanes; a plain number fills every lane."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            operands = zip(args, signature.args, strict=True)
            vectors = [_in_every_lane(context, builder, value, kind) for value, kind in operands]
            return instruction(builder, *vectors)

        return Lanes()(a, b), generate

    @overload(function)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba wants the lambda's exact signature
        if isinstance(a, Lanes) or isinstance(b, Lanes):
            return lambda a, b: apply(a, b)
        return None


def at_least(a: Any, b: Any) -> Any:
    """The larger of a and b, lane by lane; a NaN in a stays NaN."""
    return np.maximum(a, b)


def at_most(a: Any, b: Any) -> Any:
    """The smaller of a and b, lane by lane; a NaN in a stays NaN."""
    return np.minimum(a, b)


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), getattr(ir.IRBuilder, _code))
_define(at_least, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
_define(at_most, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a))


@inlined
def span(start: int, stop: int) -> range:
    """A range of unsigned indices, which numba need not check for a negative sign."""
    return range(np.uint64(start), np.uint64(stop))


@kernel
def zeros(rows: int, columns: int) -> Array:
    """Zeros (rows, columns, WIDTH), placed so that no vector straddles two cache lines."""
    size = rows * columns * WIDTH
    memory = np.zeros(size + WIDTH)
    start = (-np.int64(memory.ctypes.data) % 64) // 8
    return memory[start : start + size].reshape(rows, columns, WIDTH)


def lane_zeros(*shape: int) -> Array:
    """`zeros` of any shape, outside a kernel."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH)
    start = (-memory.ctypes.data % 64) // 8
    return memory[start : start + size].reshape(*shape, WIDTH)


def pack(values: Array) -> Array:
    """Regroup (problem, ...) as (group, ..., WIDTH), repeating the last problem to fill up."""
    padding = np.repeat(values[-1:], -len(values) % WIDTH, axis=0)
    groups = np.concatenate([values, padding]).reshape(-1, WIDTH, *values.shape[1:])
    return np.ascontiguousarray(np.moveaxis(groups, 1, -1), dtype=float)
