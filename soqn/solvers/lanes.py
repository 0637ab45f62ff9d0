"""A numba type for WIDTH floats in one vector register.

numba vectorises long loops by itself, but not a sparse row's short, shifted runs. LLVM maps this
type to whatever vector instructions the processor has. Reads and writes are not bounds-checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from ..chain.lines import WIDTH


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    first = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
    return builder.bitcast(first, context.get_value_type(Lanes(array.dtype)).as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return Lanes(array.dtype)(array, index), generate


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)

    return types.void(array, index, lanes), generate


def _zeros(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Lanes(array.dtype)(array), generate


def _filled(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.Constant(context.get_value_type(signature.return_type), None)
        for lane in range(WIDTH):
            lanes = builder.insert_element(lanes, arguments[0], ir.IntType(32)(lane))
        return lanes

    return Lanes(value)(value), generate


def _where_greater(_: Any, left: Any, right: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_greater = builder.fcmp_ordered(">", *arguments[:2])
        return builder.select(is_greater, arguments[2], ir.Constant(arguments[2].type, None))

    return values(left, right, values), generate


def _larger(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return left(left, right), generate


def _any_positive(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_positive = builder.fcmp_ordered(">", arguments[0], ir.Constant(arguments[0].type, None))
        return builder.icmp_unsigned("!=", builder.bitcast(is_positive, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(lanes), generate


load = intrinsic(_load)  # load(array, index): array[index : index + WIDTH]
store = intrinsic(_store)  # store(array, index, lanes)
zeros = intrinsic(_zeros)  # zeros(array): of the array's precision
filled = intrinsic(_filled)  # filled(value): that value in every lane
where_greater = intrinsic(_where_greater)  # where_greater(left, right, values): values where left > right, else 0
larger = intrinsic(_larger)  # larger(left, right): lane by lane
any_positive = intrinsic(_any_positive)  # any_positive(lanes)


def _define(symbol: Any, instruction: str) -> None:
    def lanewise(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return left(left, right), generate

    compiled = intrinsic(lanewise)

    def select(left: Any, right: Any) -> Any:
        return (lambda left, right: compiled(left, right)) if isinstance(left, Lanes) and left == right else None

    overload(symbol, strict=False)(select)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
