"""Reading the objective, which may be a C function."""

import ctypes
import re
from typing import Any

from qcore.compiling.flags import compile_user_function
from qcore.compiling.user_functions import Recent

_C_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double))
_C_TYPES: dict[str, Any] = {
    "double": ctypes.c_double,
    "double*": ctypes.POINTER(ctypes.c_double),
    "void*": ctypes.c_void_p,
    "int": ctypes.c_int,
    "long": ctypes.c_long,
    "longlong": ctypes.c_longlong,
    **dict.fromkeys(("unsignedlong", "size_t", "intptr_t", "npy_intp"), ctypes.c_size_t),
}
_from_c = Recent(64)


def read_objective(fun: Any) -> Any:
    """Check that `fun` is callable, and give a C function a Numba face."""
    if type(fun).__name__ == "LowLevelCallable":
        return _wrap_c_function(*_open_capsule(fun), owner=fun)
    pointer = getattr(fun, "ctypes", fun)  # of a numba.cfunc
    if isinstance(pointer, ctypes._CFuncPtr):  # type: ignore[attr-defined,unused-ignore]
        return _wrap_c_function(pointer, None, owner=fun)
    if not callable(fun):
        raise TypeError(f"fun must be a function of x that returns a number, not {fun!r:.80}")
    return fun


def _open_capsule(callable_: Any) -> tuple[Any, int]:
    """The function and the user data of a LowLevelCallable, which keeps any kind in a capsule."""
    capsule, name = tuple.__getitem__(callable_, 0), callable_.signature
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    get_context = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)
    address = get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name.encode())
    user_data = get_context(("PyCapsule_GetContext", ctypes.pythonapi))(capsule)
    words = re.split(r"[(,]", re.sub(r"\bconst\b|[\s)]", "", name))
    # An unknown type becomes one that no objective has, and so is refused with the others.
    returned, *taken = (_C_TYPES.get(word, ctypes.c_char) for word in words)
    return ctypes.CFUNCTYPE(returned, *taken)(address), user_data or 0


def _wrap_c_function(pointer: Any, user_data: int | None, owner: Any) -> Any:
    kinds = tuple(pointer.argtypes or ())
    counts = (ctypes.c_int, ctypes.c_long, ctypes.c_longlong, ctypes.c_size_t)
    fits = len(kinds) in (2, 3) and kinds[0] in counts and kinds[1] is _C_SIGNATURE._argtypes_[1]
    if (
        not fits
        or pointer.restype is not ctypes.c_double
        or kinds[2:] not in ((), (ctypes.c_void_p,))
    ):
        raise TypeError(
            "A C objective must be `double f(int n, double *x)`, or take a `void *data` third: "
            "set its restype and argtypes so"
        )

    def without_data(x: Any) -> Any:
        return pointer(x.size, x.ctypes)

    def with_array(x: Any, data: Any) -> Any:
        return pointer(x.size, x.ctypes, data.ctypes)

    def with_user_data(x: Any) -> Any:
        return pointer(x.size, x.ctypes, user_data)

    face = without_data if len(kinds) == 2 else with_array if user_data is None else with_user_data
    key = ctypes.cast(pointer, ctypes.c_void_p).value, kinds, face.__name__, user_data
    return _from_c.get(key, lambda: (compile_user_function(face), owner))[0]


def is_c_function(function: Any) -> bool:
    """Whether `read_objective` made it of one."""
    return getattr(getattr(function, "py_func", None), "__module__", None) == __name__
