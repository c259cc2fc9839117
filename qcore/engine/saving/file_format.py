"""The checkpoint file: a NumPy .npz of named arrays, with a JSON header. It holds no code.

It has `header` (UTF-8 JSON), `result/<column>`, `lane/<row>`, and for an Optimizer
`problem/<array>`. The header, the results and the problem are frozen: they may only gain entries,
and a column of results may only grow at its end. A lane is used only while it fits its method.

Format 2 adds to the header each method's revision and the names of the options that the user gave.
It also lists there the fields of each lane, whose bytes lie end to end in one array. Format 1 has
an array `lane/<row>/<field>` for each, and hundreds of those are slow to write.
"""

import contextlib
import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

FORMAT = 2
_SIGNATURE = "qcore checkpoint"

Arrays = dict[str, NDArray[Any]]


class CheckpointError(ValueError):
    """A file that cannot be resumed from. It is left as it is."""


class Stored(NamedTuple):
    header: dict[str, Any]
    results: Arrays
    lanes: dict[int, Arrays]
    problem: Arrays


def write(path: Path, stored: Stored) -> None:
    """Replace the file in one step, or leave it as it was."""
    header = {"signature": _SIGNATURE, "format": FORMAT, **stored.header}
    arrays: dict[str, Any] = {f"result/{name}": array for name, array in stored.results.items()}
    arrays |= {f"problem/{name}": array for name, array in stored.problem.items()}
    header["lanes"] = {}
    for row, lane in stored.lanes.items():
        header["lanes"][row] = [
            (name, field.dtype.str, field.shape) for name, field in lane.items()
        ]
        joined = b"".join(field.tobytes() for field in lane.values())
        arrays[f"lane/{row}"] = np.frombuffer(joined, np.uint8)
    header["arrays"] = len(arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    path = path.resolve()
    draft = path.with_name(path.name + ".partial")  # one name, so that killed runs leave no litter
    try:
        with draft.open("wb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _unpacked(joined: NDArray[np.uint8], fields: list[Any]) -> Arrays:
    lane, offset = {}, 0
    for name, dtype, shape in fields:
        lane[name] = np.frombuffer(joined, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += lane[name].nbytes
    return lane


def read(path: Path) -> Stored:
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                if archive.zip.testzip() is not None:
                    raise ValueError("a checksum is wrong")
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes())
            if header["signature"] != _SIGNATURE or header["arrays"] != len(arrays):
                raise ValueError("the header is wrong")
            version = int(header["format"])
        except Exception as error:  # a damaged archive fails in many ways
            raise CheckpointError(
                f"{path} is cut short, corrupt or not a qcore checkpoint. It was left as it is: "
                "restore it, or name another file to start afresh."
            ) from error
    if version > FORMAT:
        raise CheckpointError(
            f"{path} has format {version}, from a newer qcore: upgrade to open it."
        )
    stored = Stored(header, {}, {}, {})
    for key, array in arrays.items():
        group, _, name = key.partition("/")
        if group == "lane":
            row, _, name = name.partition("/")
            fields = {name: array} if name else _unpacked(array, header["lanes"][row])
            stored.lanes.setdefault(int(row), {}).update(fields)
        else:
            (stored.results if group == "result" else stored.problem)[name] = array
    return stored
