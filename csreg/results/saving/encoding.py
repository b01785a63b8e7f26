"""Values as Python's own types, so that a saved file does not depend on library versions."""

from __future__ import annotations

import inspect
import pkgutil
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

_TAG = "__csreg__"


def reference(target: Any) -> str | None:
    """The name under which another process could import this module, class or function."""
    if inspect.ismodule(target):
        return target.__name__ if target.__name__ != "__main__" else None
    name = getattr(target, "__name__", "")
    paths = [f"{module}:{name}" for module in ("numpy", "scipy.special", "csreg")]
    paths += [f"patsy.builtins:{k}" for k, value in vars(patsy.builtins).items() if value is target]
    if getattr(target, "__module__", None) not in (None, "__main__"):
        paths.append(f"{target.__module__}:{getattr(target, '__qualname__', name)}")
    for path in paths:
        module, _, attribute = path.partition(":")
        try:
            # Only the function's own module is asked by attribute, which may import or warn.
            own = path is paths[-1] or attribute in vars(pkgutil.resolve_name(module))
            if own and pkgutil.resolve_name(path) is target:
                return path
        except (ImportError, AttributeError, ValueError):
            continue
    return None


def encode(value: Any) -> Any:
    """Turn arrays, indexes and importable names into tagged dicts of Python's own types.

    Lists, tuples and dicts are encoded item by item. Anything that is not recognised, such as a
    user's own object, is left to pickle.
    """
    if isinstance(value, pd.RangeIndex):
        return {
            _TAG: "range",
            "range": [value.start, value.stop, value.step],
            "name": encode(value.name),
        }
    if isinstance(value, pd.Index):
        numeric = isinstance(value.dtype, np.dtype) and value.dtype.kind in "iuf"
        values = encode(value.to_numpy() if numeric else value.tolist())
        return {_TAG: "index", "values": values, "names": encode(list(value.names))}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        array = value.astype({"b": "|b1", "f": "<f8"}.get(value.dtype.kind, "<i8"), copy=False)
        return {
            _TAG: "array",
            "dtype": array.dtype.str,
            "shape": array.shape,
            "bytes": array.tobytes(),
        }
    if isinstance(value, np.timedelta64):  # which NumPy counts among its integers
        return {_TAG: "duration", "dtype": value.dtype.str, "count": int(value.astype("<i8"))}
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    if type(value) in (list, tuple):
        return type(value)(map(encode, value))
    if type(value) is dict:
        return {key: encode(item) for key, item in value.items()}
    if (inspect.ismodule(value) or callable(value)) and (path := reference(value)):
        return {_TAG: "import", "path": path}
    return value


def decode(value: Any) -> Any:
    """Undo `encode`: turn tagged dicts back into arrays, indexes and imported objects."""
    if type(value) in (list, tuple):
        return type(value)(map(decode, value))
    if type(value) is not dict:
        return value
    parts = {key: decode(item) for key, item in value.items()}
    match parts.get(_TAG):
        case "array":
            return np.frombuffer(parts["bytes"], parts["dtype"]).reshape(parts["shape"]).copy()
        case "duration":
            return np.array(parts["count"], "<i8").astype(parts["dtype"])[()]
        case "range":
            return pd.RangeIndex(*parts["range"], name=parts["name"])
        case "index" if len(parts["names"]) > 1:
            return pd.MultiIndex.from_tuples(parts["values"], names=parts["names"])
        case "index":
            return pd.Index(parts["values"], name=parts["names"][0], tupleize_cols=False)
        case "import":
            try:
                return pkgutil.resolve_name(parts["path"])
            except (ImportError, AttributeError) as error:
                raise ImportError(
                    f"The saved fit needs {parts['path']!r}. Make it importable."
                ) from error
    return parts
