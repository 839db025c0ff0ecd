"""A record's fields in plain Python, by the same names as in kernels.

NumPy's own records would do, but describe every field anew whenever one is passed to a kernel, which is slow.
"""

import ctypes
from typing import Any

import numba
import numpy as np
from numba.extending import typeof_impl


def record_class(dtype: np.dtype[np.void]) -> Any:
    """Its `from_buffer` gives a record that writes through. Numbers are Python's, and arrays are NumPy's.

    An array's bare memory is `raw_NAME`.
    """
    kind = numba.from_dtype(dtype)
    fields, members = [], {"_numba_type_": kind, "data": property(lambda record: record)}  # What Numba asks for.
    for name, (field, offset, *_) in (dtype.fields or {}).items():
        fields.append((f"raw_{name}" if field.shape else name, np.ctypeslib.as_ctypes_type(field)))
        if field.shape:
            members[name] = _array(field, offset)
    whole = type("Fields", (ctypes.Structure,), {"_fields_": fields})
    # Numba reads a structure's description at every call. A union has none.
    members |= {"_anonymous_": ["whole"], "_fields_": [("whole", whole)], "__slots__": ()}
    made = type("Record", (ctypes.Union,), members)
    typeof_impl.register(made, lambda *_: kind)
    return made


def _array(field: np.dtype[Any], offset: int) -> property:
    return property(lambda record: np.frombuffer(record, field.base, field.shape[0], offset))
