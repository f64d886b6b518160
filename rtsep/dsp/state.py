"""Preallocated state that Python and kernels share by address.

A `State` subclass declares its fields as annotations: `int`, `float` (32 bits), `Address`, one of
the array aliases below, or another `State`. A kernel receives one pointer, whatever the size of the
state, so the audio callback can be handed all of it as PortAudio's `userdata`. Numbers and
addresses can be assigned on both sides. Arrays and nested states are set once, in the constructor,
and kept alive by it.
"""

import inspect
from typing import Annotated, Any, ClassVar, NamedTuple, get_args
from weakref import WeakValueDictionary

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numpy.typing import NDArray

Floats = Annotated[NDArray[np.float32], types.float32[::1]]
Floats2 = Annotated[NDArray[np.float32], types.float32[:, ::1]]
Floats3 = Annotated[NDArray[np.float32], types.float32[:, :, ::1]]
Floats4 = Annotated[NDArray[np.float32], types.float32[:, :, :, ::1]]
Complexes = Annotated[NDArray[np.complex64], types.complex64[::1]]
Ints = Annotated[NDArray[np.int64], types.int64[::1]]
Ints2 = Annotated[NDArray[np.int64], types.int64[:, ::1]]

_HOLDS_ADDRESSES = "addresses"
Address = Annotated[int, types.int64, _HOLDS_ADDRESSES]
"""Where a state, an array or a C function is, or 0. Kernels see an integer.

An exported plugin moves its states to other memory, and corrects only the fields of this type and
the two below. Those arrays may also hold small numbers, such as a table's column of counts.
"""
Addresses = Annotated[NDArray[np.int64], types.int64[::1], _HOLDS_ADDRESSES]
Addresses2 = Annotated[NDArray[np.int64], types.int64[:, ::1], _HOLDS_ADDRESSES]

f32: Any = np.float32
"""Wraps constants in kernels: a bare Python number would turn the whole loop into float64."""

unsigned: Any = np.uint64
"""Wraps a computed index in kernels: the test for a negative one would stop vectorisation."""

_WORD_BYTES = 8
_ARRAY_DATA_WORD = 4
_CACHE_LINE_BYTES = 64


def zeros(*shape: int) -> NDArray[np.float32]:
    """Return float32 zeros that start on a cache line, with their pages already mapped."""
    size = int(np.prod(shape))
    room = np.full(size + _CACHE_LINE_BYTES // 4, 0, np.float32)
    start = -room.ctypes.data % _CACHE_LINE_BYTES // 4
    # Through a buffer, so that the `base` of its views leaves out the padding, which varies.
    return np.frombuffer(room[start : start + size].data, np.float32).reshape(shape)


def floats(values: Any) -> NDArray[np.float32]:
    """Return a copy of `values`, laid out as `zeros` does."""
    copy = zeros(*np.shape(values))
    copy[...] = values
    return copy


class StateType(types.Type):
    """numba's view of a `State` subclass: each field's type and its offset in words."""

    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields
        super().__init__(name)


class State:
    """Base class. Give every array and nested state by keyword; numbers start at zero."""

    _numba_type_: ClassVar[StateType]
    _words: ClassVar[int]
    _address_fields: ClassVar[set[str]]
    address: int

    def __init_subclass__(cls) -> None:
        fields, cls._words, cls._address_fields = {}, 0, set()
        for name, annotation in inspect.get_annotations(cls).items():
            if _HOLDS_ADDRESSES in get_args(annotation)[2:]:
                cls._address_fields.add(name)
            if annotation in (int, float, Address):
                kind, words = types.float32 if annotation is float else types.int64, 1
                setattr(cls, name, _number(float if annotation is float else int, cls._words))
            elif get_args(annotation):
                kind = get_args(annotation)[1]
                words = 5 + 2 * kind.ndim
            else:
                kind, words = annotation._numba_type_, 1
            fields[name] = (kind, cls._words)
            cls._words += words
        cls._numba_type_ = StateType(f"{cls.__module__}.{cls.__name__}", fields)

    def __init__(self, **values: Any) -> None:
        self._memory = np.zeros(self._words, np.int64)
        self.address = self._memory.ctypes.data
        _LIVING[self.address] = self
        for name, (kind, offset) in self._numba_type_.fields.items():
            value = values.pop(name, 0) if isinstance(kind, types.Number) else values.pop(name)
            if isinstance(kind, types.Array):
                fits = value.dtype == str(kind.dtype) and value.ndim == kind.ndim
                if not (fits and value.flags.c_contiguous):
                    raise TypeError(f"{type(self).__name__}.{name} must be {kind}")
                # numba's array record: two owners (none here), then these.
                record = [
                    value.size,
                    value.itemsize,
                    value.ctypes.data,
                    *value.shape,
                    *value.strides,
                ]
                self._memory[offset + 2 : offset + 2 + len(record)] = record
            elif isinstance(kind, StateType):
                self._memory[offset] = value.address
            setattr(self, name, value)
        if values:
            raise TypeError(f"{type(self).__name__} has no field {', '.join(values)}")


_LIVING = WeakValueDictionary[int, State]()


def find_state(address: int) -> State | None:
    """The state at an address, if Python still holds one there."""
    return _LIVING.get(address)


class StateField(NamedTuple):
    name: str
    value: Any
    address: int  # Of the field itself. For an array, of the word that points to its elements.
    holds_addresses: bool


def memory_of(state: State) -> NDArray[np.int64]:
    """The words that a kernel's pointer leads to."""
    return state._memory


def fields_of(state: State) -> list[StateField]:
    fields = []
    for name, (kind, offset) in state._numba_type_.fields.items():
        word = offset + _ARRAY_DATA_WORD if isinstance(kind, types.Array) else offset
        address = state.address + word * _WORD_BYTES
        holds_addresses = name in state._address_fields
        fields.append(StateField(name, getattr(state, name), address, holds_addresses))
    return fields


def _number(kind: Any, offset: int) -> property:
    dtype, index = (np.int64, offset) if kind is int else (np.float32, 2 * offset)

    def read(state: State) -> Any:
        return kind(state._memory.view(dtype)[index])

    def write(state: State, value: float) -> None:
        state._memory.view(dtype)[index] = value

    return property(read, write)


register_model(StateType)(models.OpaqueModel)


@unbox(StateType)
def _unbox(kind: StateType, instance: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(instance, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StateType

    def generic_resolve(self, kind: StateType, name: str) -> Any:
        return kind.fields[name][0] if name in kind.fields else None


def _field_pointer(context: Any, builder: Any, kind: StateType, state: Any, name: str) -> Any:
    field, offset = kind.fields[name]
    byte = builder.gep(state, [ir.IntType(64)(offset * _WORD_BYTES)])
    return builder.bitcast(byte, context.get_value_type(field).as_pointer())


@lower_getattr_generic(StateType)
def _load(context: Any, builder: Any, kind: StateType, state: Any, name: str) -> Any:
    return builder.load(_field_pointer(context, builder, kind, state, name))


@lower_setattr_generic(StateType)
def _store(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, args[1], given, kind.fields[name][0])
    builder.store(value, _field_pointer(context, builder, kind, args[0], name))
