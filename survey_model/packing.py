"""One binary form for JSON values with arrays inside: stored records, results, states and MQTT payloads.

The layout is `WF`, a format byte, a zero, the header's length (u32, little-endian), the header as UTF-8 JSON, and the
arrays' bytes. In the header an array is `{"$array": offset, "dtype": "<f4", "shape": [32, 250]}`, with the offset
counted from the header's end. Offsets and the header's end are multiples of 8, so a browser can view arrays in place.
"""

import json
import marshal
import struct
from typing import Any

import numpy as np

from survey_model.errors import InputError

FORMAT = 1
_PREFIX = struct.Struct("<2sBxI")
_CODES = ("|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", "<f4", "<f8", "<c8", "<c16")
_DTYPES = {code: np.dtype(code) for code in _CODES}
_CODE_OF = {dtype: code for code, dtype in _DTYPES.items()}
_ARRAY_KEYS = frozenset({"$array", "dtype", "shape"})


def pack(value: Any) -> bytes:
    chunks: list[bytes] = []
    size = 0

    def place(item: Any) -> Any:
        nonlocal size
        if isinstance(item, np.generic):
            return item.item()
        if not isinstance(item, np.ndarray):
            raise TypeError(f"a {type(item).__name__} can't be packed")
        if item.dtype.kind in "UO":
            return item.tolist()
        array = item if item.dtype in _CODE_OF else item.astype(item.dtype.newbyteorder("<"))
        if array.dtype not in _CODE_OF:
            raise TypeError(f"an array of {array.dtype} can't be packed")
        entry = {"$array": size, "dtype": _CODE_OF[array.dtype], "shape": array.shape}
        padding = -array.nbytes % 8
        chunks.extend((array.tobytes(), bytes(padding)))
        size += array.nbytes + padding
        return entry

    header = json.dumps(value, default=place, separators=(",", ":")).encode()
    header += b" " * (-len(header) % 8)
    return b"".join((_PREFIX.pack(b"WF", FORMAT, len(header)), header, *chunks))


class Packer:
    """Gives the same bytes as `pack`, and reuses the last header while only the contents of a value's `arrays` change."""

    def __init__(self) -> None:
        self._last: tuple[object, bytes, list[bytes]] = (None, b"", [])

    def pack(self, value: dict[str, Any]) -> bytes:
        arrays = value.get("arrays", {})
        try:
            # Unlike equality, `marshal` tells 1 from 1.0, and it is several times faster than JSON.
            rest = marshal.dumps({**value, "arrays": None}, 2)
            layout = rest, [(name, array.dtype, array.shape) for name, array in arrays.items()]
        except (AttributeError, ValueError):
            return pack(value)
        known, start, paddings = self._last
        if layout == known:
            pieces = [start]
            for array, padding in zip(arrays.values(), paddings, strict=True):
                pieces += array.tobytes(), padding
            return b"".join(pieces)
        packed = pack(value)
        start = packed[: _PREFIX.size + _PREFIX.unpack_from(packed)[2]]
        if start.count(b'"$array"') == len(arrays) > 0 and all(array.dtype in _CODE_OF for array in arrays.values()):
            self._last = layout, start, [bytes(-array.nbytes % 8) for array in arrays.values()]
        return packed


def unpack(content: bytes, writable: bool = False) -> Any:
    """Undo `pack`. Tuples come back as lists, and arrays as views of the content unless `writable`."""
    if len(content) < _PREFIX.size or content[:2] != b"WF":
        raise InputError("this is not a wetfront payload")
    _, version, length = _PREFIX.unpack_from(content)
    if version != FORMAT:
        raise InputError(f"this payload has format {version}, and this wetfront reads format {FORMAT}")
    start = _PREFIX.size + length
    arrays = memoryview(content)[start:]

    def revive(entry: dict[str, Any]) -> Any:
        if entry.keys() != _ARRAY_KEYS:
            return entry
        if entry["dtype"] not in _DTYPES or entry["$array"] < 0 or -1 in entry["shape"]:
            raise ValueError("an array has an impossible type or shape")
        array = np.ndarray(entry["shape"], _DTYPES[entry["dtype"]], arrays[entry["$array"] :])
        return array.copy() if writable else array

    try:
        return json.loads(content[_PREFIX.size : start], object_hook=revive)
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"this payload is damaged: {error}") from None
