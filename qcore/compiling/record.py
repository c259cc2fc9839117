"""Named scalars and flat arrays in one NumPy buffer, shared by Python and compiled code.

To compiled code a record is one pointer, so passing it costs nothing, and code that knows only
an address can hand it on. Its header holds offsets, so a copy of the bytes is a whole record.

    class Swarm(Record):
        position: Matrix
        inertia: float

    swarm = Swarm.blueprint(position=(40, 10), inertia=0.6).build()
"""

import math
import typing
from collections.abc import Iterator
from typing import Annotated, Any, Generic, Literal, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.arrays import Layout

Address = Annotated[int, "address"]
"""A pointer into this process. It is never saved."""

WORD = 8
_ALIGNMENT = 64  # a cache line, and the widest vector

R = TypeVar("R", bound="Record", covariant=True)


class Field(NamedTuple):
    kind: Literal["scalar", "address", "array", "record", "records"]
    holds: Any  # a Python scalar type, a Layout or a Record class
    slot: int  # in words from the start of the record


def _aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


def aligned_bytes(size: int) -> NDArray[np.uint8]:
    spacious = np.zeros(size + _ALIGNMENT, np.uint8)
    skip = -spacious.ctypes.data % _ALIGNMENT
    return spacious[skip : skip + size]


def fields_of(cls: type) -> dict[str, Field]:
    fields: dict[str, Field] = vars(cls).get("_fields", {})
    return fields


def field_of(hint: Any, slot: int) -> Field:
    note = getattr(hint, "__metadata__", (None,))[0]
    if isinstance(note, Layout):
        return Field("array", note, slot)
    if note == "address":
        return Field("address", int, slot)
    if hint in (int, float, bool):
        return Field("scalar", hint, slot)
    if typing.get_origin(hint) is tuple:
        return Field("records", typing.get_args(hint)[0], slot)
    return Field("record", hint, slot)


def _read_fields(cls: type) -> dict[str, Field]:
    """A subclass's fields follow those of its base, so it can stand in for the base."""
    fields, slot = {}, 0
    for name, hint in typing.get_type_hints(cls, include_extras=True).items():
        fields[name] = field = field_of(hint, slot)
        slot += 1 + (field.holds.ndim if field.kind == "array" else field.kind == "records")
    return fields


class _Scalar:
    def __init__(self, field: Field) -> None:
        self._slot, self._cast = field.slot, field.holds
        self._view = "_floats" if field.holds is float else "_words"

    def __get__(self, record: Any, owner: type) -> Any:
        return self._cast(record.__dict__[self._view][self._slot])

    def __set__(self, record: Any, value: Any) -> None:
        record.__dict__[self._view][self._slot] = self._cast(value)


class _View:
    """An array or a child record. Python touches few of them, so each is made on first use."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, record: Any, owner: type) -> Any:
        view = record._blueprint.places[self._name].view(record.buffer)
        return record.__dict__.setdefault(self._name, view)


class Record:
    """Fields are `int`, `float`, `bool`, `Address`, array types, records, or tuples of records."""

    def __init_subclass__(cls) -> None:
        cls._fields = _read_fields(cls)  # type: ignore[attr-defined]
        for name, field in fields_of(cls).items():
            is_scalar = field.kind in ("scalar", "address")
            setattr(cls, name, _Scalar(field) if is_scalar else _View(name))

    @classmethod
    def blueprint(cls, **contents: Any) -> "Blueprint[Self]":
        """Describe a record without allocating it.

        An array is given as a shape (for zeros) or as an array, a record as its blueprint, and an
        address as an int or a function that returns one. What is left out is zero or empty.
        """
        if unknown := contents.keys() - fields_of(cls).keys():
            raise TypeError(f"{cls.__name__} has no field {sorted(unknown)}")
        return Blueprint(cls, contents)

    def __init__(self, blueprint: "Blueprint[Record]", buffer: NDArray[np.uint8]) -> None:
        self.buffer = buffer
        self.address = int(buffer.ctypes.data)
        self._blueprint = blueprint
        header = buffer[: blueprint.header_bytes].data
        self._words, self._floats = header.cast("q"), header.cast("d")

    def clone(self) -> Self:
        buffer = aligned_bytes(self.buffer.size)
        buffer[:] = self.buffer
        return type(self)(self._blueprint, buffer)

    def arrays(self, prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
        """All that the record holds, but addresses, as writable views under dotted names."""
        for name, field in fields_of(type(self)).items():
            if field.kind == "scalar":
                word = self.buffer[field.slot * WORD :][:WORD]
                yield prefix + name, word.view(np.float64 if field.holds is float else np.int64)
            elif field.kind == "array":
                yield prefix + name, getattr(self, name)
            elif field.kind == "record":
                yield from getattr(self, name).arrays(f"{prefix}{name}.")
            elif field.kind == "records":
                for index, child in enumerate(getattr(self, name)):
                    yield from child.arrays(f"{prefix}{name}.{index}.")


class _Place(NamedTuple):
    """Where an array or child records lie in their parent's buffer."""

    field: Field
    offset: int
    size: int
    shape: tuple[int, ...] = ()
    children: tuple[tuple[int, "Blueprint[Record]"], ...] = ()

    def view(self, buffer: NDArray[np.uint8]) -> Any:
        if self.field.kind == "array":
            return np.ndarray(self.shape, self.field.holds.dtype, buffer, self.offset)
        records = tuple(
            child.cls(child, buffer[offset : offset + child.nbytes])
            for offset, child in self.children
        )
        return records if self.field.kind == "records" else records[0]


def _place(field: Field, content: Any, offset: int) -> _Place:
    if field.kind == "array":
        if isinstance(content, np.ndarray):
            content = content.shape
        lengths = (0,) * field.holds.ndim if content is None else content
        shape = tuple(map(int, lengths if isinstance(lengths, tuple) else (lengths,)))
        if len(shape) != field.holds.ndim:
            raise TypeError(f"a shape of {field.holds.ndim} lengths is needed, not {shape}")
        return _Place(field, offset, math.prod(shape) * np.dtype(field.holds.dtype).itemsize, shape)
    if field.kind == "record":
        content = [field.holds.blueprint() if content is None else content]
    blueprints = list(content or ())
    # A tuple of records begins with a table of their offsets.
    end = offset + (_aligned(len(blueprints) * WORD) if field.kind == "records" else 0)
    children = []
    for child in blueprints:
        children.append((end, child))
        end += child.nbytes
    return _Place(field, offset, end - offset, children=tuple(children))


class Blueprint(Generic[R]):
    """A record's layout and first contents. `nbytes` is known before anything is allocated."""

    def __init__(self, cls: type[R], contents: dict[str, Any]) -> None:
        self.cls, self.contents = cls, contents
        fields = fields_of(cls)
        longest_field = 4
        last_slot = max((field.slot for field in fields.values()), default=0)
        self.header_bytes = self.nbytes = _aligned((last_slot + longest_field) * WORD)
        self.places: dict[str, _Place] = {}
        for name, field in fields.items():
            if field.kind not in ("scalar", "address"):
                self.places[name] = place = _place(field, contents.get(name), self.nbytes)
                self.nbytes += _aligned(place.size)

    def offset_of(self, name: str) -> int | None:
        """In bytes, of the first field with this name here or in a record within, if any."""
        if name in self.places:
            return self.places[name].offset
        for offset, child in (pair for place in self.places.values() for pair in place.children):
            if (inner := child.offset_of(name)) is not None:
                return offset + inner
        return None

    def build(self) -> R:
        record = self.cls(self, aligned_bytes(self.nbytes))
        self._write(record)
        return record

    def _write(self, record: Record) -> None:
        for name, content in self.contents.items():
            if name not in self.places:
                setattr(record, name, content() if callable(content) else content)
            elif isinstance(content, np.ndarray):
                getattr(record, name)[...] = content
        words = record.buffer.data.cast("q")
        for name, place in self.places.items():
            header = [place.offset, *place.shape]
            if place.field.kind == "records":
                header.append(len(place.children))
                for index, (offset, child) in enumerate(place.children):
                    words[place.offset // WORD + index] = offset - place.offset
                    child._write(getattr(record, name)[index])
            elif place.field.kind == "record":
                place.children[0][1]._write(getattr(record, name))
            for slot, word in enumerate(header, place.field.slot):
                words[slot] = word
