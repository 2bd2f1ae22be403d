"""A pack, a row of numbers with one frame in each lane, as a numba value.

The auto-vectoriser neither keeps sums in registers across an outer loop nor turns a comparison
into a bit mask, which our kernels need. These operations emit portable LLVM vector code, which
becomes AVX-512, AVX2 or NEON. Lanes never mix, so no result depends on their number. Nothing here
checks bounds.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

from blocks.kernels.arrays import Array, aligned

Operation = Callable[[Any, Any, Any], Any]

_FEATURES = numba.config.CPU_FEATURES
_FLAGS = (get_host_cpu_features() if _FEATURES is None else _FEATURES).split(",")
# In bytes. Wider packs than the registers would spill.
REGISTER = 64 if "+avx512bw" in _FLAGS else 32 if "+avx2" in _FLAGS else 16
RUN = 8  # int16 in 128 bits. Shuffles across such runs are slow, on Zen 1 very slow
# a trellis has float32 in as many as a survivor has bits
SHORT_LANES = REGISTER // 2
LANES = 16


class Pack(types.Type):  # type: ignore[misc]
    """numba's type of a pack of int16, float32 or float64."""

    def __init__(self, element: Any, lanes: int = 0) -> None:
        self.element = element
        self.bits = element.bitwidth
        self.lanes = lanes or 8 * REGISTER // self.bits
        super().__init__(f"Pack({element}, {self.lanes})")

    @property
    def vector(self) -> Any:
        lane = {16: ir.IntType(16), 32: ir.FloatType(), 64: ir.DoubleType()}[self.bits]
        return ir.VectorType(lane, self.lanes)

    @property
    def frames(self) -> list[int]:
        """Return the frame in each lane of a signal's pack, in the order that unzips complex
        numbers cheaply.
        """
        run = 64 // self.bits
        places = (divmod(lane, run) for lane in range(self.lanes))
        return [n // 2 * run + n % 2 * self.lanes // 2 + rest for n, rest in places]


def _of_trellis(array: Any) -> Pack:
    return Pack(array.dtype, LANES * (array.dtype == types.float32))


def _of_signal(like: Any) -> Pack:
    """Return the pack that goes with an array of real or complex numbers, or with another pack."""
    if isinstance(like, Pack):
        return like
    return Pack(getattr(like.dtype, "underlying_float", like.dtype))


register_model(Pack)(lambda manager, pack: models.PrimitiveModel(manager, pack, pack.vector))


def packs(count: int, dtype: type = np.float32, size: int = 0) -> Array:
    """Return room for `count` packs, as (count, lanes), aligned to cache lines."""
    size = size or (4 * LANES if dtype is np.float32 else REGISTER)
    return aligned((count, size // np.dtype(dtype).itemsize), dtype)


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Any) -> Any:
    """Emit the address of an element. llvmlite's pointers are typed or opaque, by its version."""
    data = context.make_array(kind)(context, builder, array).data
    address = builder.gep(data, [start], source_etype=context.get_data_type(kind.dtype))
    return address if address.type.is_opaque else builder.bitcast(address, ir.PointerType(vector))


def loaded(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Any) -> Any:
    """Emit the load of a vector from this element of an array on."""
    address = _address(context, builder, kind, array, start, vector)
    return builder.load(address, align=4, typ=vector)


def row_address(
    context: Any, builder: Any, kind: Any, array: Any, row: Any, pack: Pack | None = None
) -> Any:
    vector = (pack or _of_trellis(kind)).vector
    return _address(context, builder, kind, array, builder.mul(row, row.type(vector.count)), vector)


def _shuffle(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(list(order)))


def _spread(builder: Any, vector: Any, value: Any) -> Any:
    first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * vector.count)


def called(builder: Any, name: str, *floats: Any) -> Any:
    """Emit one of LLVM's own functions."""
    vector = floats[0].type
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    kind = ir.FunctionType(vector, [vector] * len(floats))
    return builder.call(get_or_insert_function(builder.module, kind, name), floats)


def rows_of(pack_of: Callable[[Any], Pack]) -> tuple[Any, Any]:
    """Return the intrinsics load(array, row) and store(array, row, pack) for one kind of pack."""

    def load(_: Any, array: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = row_address(context, builder, array, values[0], values[1], pack_of(array))
            return builder.load(address, align=4, typ=pack_of(array).vector)

        return pack_of(array)(array, types.intp), emit

    def store(_: Any, array: Any, row: Any, pack: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = row_address(context, builder, array, values[0], values[1], pack_of(array))
            builder.store(values[2], address, align=4)

        return types.none(array, types.intp, pack_of(array)), emit

    return intrinsic(load), intrinsic(store)


def rows_at(pack: Pack) -> tuple[Any, Any]:
    """Return load(array, start) and store(array, start, pack), from any element of an
    int16 array.
    """

    def load(_: Any, array: Any, start: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, array, values[0], values[1], pack.vector)
            return builder.load(address, align=2, typ=pack.vector)

        return pack(array, types.intp), emit

    def store(_: Any, array: Any, start: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, array, values[0], values[1], pack.vector)
            builder.store(values[2], address, align=2)

        return types.none(array, types.intp, pack), emit

    return intrinsic(load), intrinsic(store)


def _read(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = ir.VectorType(context.get_data_type(array.dtype), LANES)
        given = loaded(context, builder, array, values[0], values[1], run)
        return builder.fptrunc(given, signature.return_type.vector)

    return Pack(types.float32, LANES)(array, types.intp), emit


def _read_rounded(_: Any, array: Any, start: Any, gap: Any, unit: Any, most: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = Pack(array.dtype, SHORT_LANES).vector
        short = Pack(array.dtype, RUN).vector
        runs = []
        for n in range(SHORT_LANES // RUN):
            at = builder.add(values[1], builder.mul(values[2], values[2].type(n)))
            runs.append(loaded(context, builder, array, values[0], at, short))
        while runs[1:]:
            runs = [
                _shuffle(builder, a, b, range(2 * a.type.count))
                for a, b in zip(runs[::2], runs[1::2], strict=True)
            ]
        (run,) = runs
        flags = builder.bitcast(builder.fcmp_unordered("uno", run, run), ir.IntType(SHORT_LANES))
        scale, high, low = (
            _spread(builder, kind, v) for v in (*values[3:], builder.fneg(values[4]))
        )
        run = builder.fmul(run, scale)
        run = builder.select(_is_less(builder, run, high), run, high)
        run = builder.select(_is_less(builder, low, run), run, low)
        whole = builder.fptosi(called(builder, "rint", run), Pack(types.int16).vector)
        invalid = builder.icmp_unsigned("!=", flags, flags.type(0))
        return context.make_tuple(builder, signature.return_type, (whole, invalid))

    result = types.Tuple((Pack(types.int16), types.boolean))
    return result(array, types.intp, types.intp, array.dtype, array.dtype), emit


def _zip(half: int) -> Operation:
    def zipped(builder: Any, a: Any, b: Any) -> Any:
        count = a.type.count
        run = RUN if isinstance(a.type.element, ir.IntType) else count
        order = [n - n % run + (half * run + n % run) // 2 + n % 2 * count for n in range(count)]
        return _shuffle(builder, a, b, order)

    return zipped


def _read_complex(_: Any, array: Any, start: Any) -> Any:
    pack = _of_signal(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = Pack(pack.element, 2 * pack.lanes).vector
        run = loaded(context, builder, array, values[0], values[1], both)
        parts = [_shuffle(builder, run, run, [2 * f + n for f in pack.frames]) for n in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(pack, 2)(array, types.intp), emit


def _write_complex(_: Any, array: Any, start: Any, value: Any) -> Any:
    pack = _of_signal(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [pack.frames.index(n // 2) + n % 2 * pack.lanes for n in range(2 * pack.lanes)]
        real, imag = (builder.extract_value(values[2], part) for part in (0, 1))
        run = _shuffle(builder, real, imag, order)
        builder.store(
            run, _address(context, builder, array, values[0], values[1], run.type), align=4
        )

    return types.none(array, types.intp, types.UniTuple(pack, 2)), emit


def _read_real(_: Any, array: Any, start: Any) -> Any:
    pack = _of_signal(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = loaded(context, builder, array, values[0], values[1], pack.vector)
        return _shuffle(builder, run, run, pack.frames)

    return pack(array, types.intp), emit


def _write_real(_: Any, array: Any, start: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = _shuffle(builder, values[2], values[2], np.argsort(pack.frames).tolist())
        builder.store(
            run, _address(context, builder, array, values[0], values[1], run.type), align=4
        )

    return types.none(array, types.intp, _of_signal(array)), emit


def _filled(_: Any, like: Any, value: Any) -> Any:
    pack = _of_signal(like)
    return pack(like, pack.element), lambda _, code, __, given: _spread(code, pack.vector, given[1])


def _lanes_of(_: Any, like: Any) -> Any:
    return types.intp(like), lambda context, *_: context.get_constant(
        types.intp, _of_signal(like).lanes
    )


def _prefetch(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], ir.IntType(8))
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        start = builder.ptrtoint(address, ir.IntType(64))
        for offset in range(0, 2 * REGISTER, 64):  # each cache line, as data to read, into L2
            line = builder.inttoptr(builder.add(start, start.type(offset)), address.type)
            builder.call(hint, [line, word(0), word(2), word(1)])

    return types.none(array, types.intp), emit


def _root(_: Any, pack: Any) -> Any:
    return pack(pack), lambda context, builder, signature, values: called(builder, "sqrt", *values)


def _fill(pack: Pack) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(builder, signature.return_type.vector, *values)

    return intrinsic(lambda _, value: (pack(pack.element), emit))


def _binary(name: str, operation: Operation, on_shorts: Operation | None = None) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return (on_shorts if on_shorts and left.bits == 16 else operation)(builder, *values)

        return left(left, left), emit

    typed.__name__ = name
    return intrinsic(typed)


def _is_less(builder: Any, a: Any, b: Any) -> Any:
    whole = isinstance(a.type.element, ir.IntType)
    return builder.icmp_signed("<", a, b) if whole else builder.fcmp_ordered("<", a, b)


def _less(_: Any, left: Any, right: Any) -> Any:
    size = max(left.vector.count, 8)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.bitcast(_is_less(builder, *values), ir.IntType(left.vector.count))
        return builder.zext(mask, ir.IntType(size))

    return getattr(types, f"uint{size}")(left, left), emit


def _where_less(_: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(_is_less(builder, *values[:2]), *values[2:])

    return yes(left, left, yes, yes), emit


def mean_up(builder: Any, a: Any, b: Any) -> Any:
    """Emit the mean of two unsigned int16 packs, rounded up, which takes one instruction."""
    wide = ir.VectorType(ir.IntType(32), a.type.count)
    one = wide([1] * wide.count)
    total = builder.add(builder.add(builder.zext(a, wide), builder.zext(b, wide)), one)
    return builder.trunc(builder.lshr(total, one), a.type)


def _excess(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_unsigned(">", a, b), builder.sub(a, b), a.type(None))


load, store = rows_of(_of_trellis)  # load(array, row), store(array, row, pack), on one from `packs`
load_real, store_real = rows_of(_of_signal)  # the same for a signal's packs
read = intrinsic(_read)  # read(vector, start): 16 values of a float vector, as float32
# read_rounded(vector, start, gap, unit, most): runs of floats that start `gap` apart, scaled and
# clipped as int16, and whether any was NaN
read_rounded = intrinsic(_read_rounded)
# read_complex(array, start): a pack's worth of a contiguous array, as (real, imaginary) packs
read_complex = intrinsic(_read_complex)
write_complex = intrinsic(_write_complex)  # write_complex(array, start, (real, imaginary))
# the same for reals
read_real = intrinsic(_read_real)
write_real = intrinsic(_write_real)
prefetch = intrinsic(_prefetch)  # prefetch(array, start): a hint for two packs, harmless anywhere
root = intrinsic(_root)
# The same value in every lane
fill_short = _fill(Pack(types.int16))
fill = _fill(Pack(types.float32, LANES))
filled = intrinsic(_filled)  # filled(like, value): for the signal's array or pack `like`
lanes_of = intrinsic(_lanes_of)  # lanes_of(like): a constant
add = _binary("add", ir.IRBuilder.fadd, ir.IRBuilder.add)
subtract = _binary("subtract", ir.IRBuilder.fsub, ir.IRBuilder.sub)
multiply = _binary("multiply", ir.IRBuilder.fmul)
divide = _binary("divide", ir.IRBuilder.fdiv)
minimum = _binary("minimum", lambda code, a, b: code.select(_is_less(code, b, a), b, a))
maximum = _binary("maximum", lambda code, a, b: code.select(_is_less(code, a, b), b, a))
less = intrinsic(_less)  # less(a, b): bit i of the result says whether a < b in lane i
where_less = intrinsic(_where_less)  # where_less(a, b, yes, no)
# a[0], b[0], a[1], b[1], ... of the lower or the upper halves; for int16, of each run
zip_low = _binary("zip_low", _zip(0))
zip_high = _binary("zip_high", _zip(1))
# For int16
xor = _binary("xor", ir.IRBuilder.xor)
shift_right = _binary("shift_right", ir.IRBuilder.ashr)
masked = _binary("masked", ir.IRBuilder.and_)
excess = _binary("excess", _excess)  # max(a - b, 0), of numbers that are not negative
