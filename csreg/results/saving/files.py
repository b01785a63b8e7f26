"""Write and read the file of a saved fit."""

from __future__ import annotations

import errno
import inspect
import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import Any

from csreg.results.prepared_model import PreparedModel
from csreg.results.saving.encoding import reference


def check_importable(prepared: PreparedModel) -> None:
    """Refuse a function that another process could not find."""
    needed = {
        f"The formula's {name!r}": value for name, value in prepared.data.design.variables.items()
    }
    for choice in (prepared.family.baseline.choice, prepared.baseline_asked):
        for function in getattr(choice, "functions", ()):
            needed[f"The Basis function {getattr(function, '__name__', function)!r}"] = function
    for name, value in needed.items():
        named = inspect.isroutine(value) or inspect.isclass(value) or inspect.ismodule(value)
        found = reference(value) or (not named and reference(type(value)))
        if (named or callable(value)) and not found:
            raise ValueError(
                f"{name} cannot be imported, so a saved fit could not predict. Define it at the "
                "top level of a module and import it, or put its values in a column."
            )


def write(content: bytes, target: Any) -> None:
    """Write to an open file, or replace a path in one step so that a failure leaves it whole."""
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(os.fsdecode(target))
    if path.exists() and not path.is_file():  # a pipe or a device, which must stay what it is
        path.write_bytes(content)
        return
    if not path.resolve().parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist. Make it first", str(path))
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        if error.filename is not None:
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def read(source: Any) -> Any:
    """The next object of an open file, or the first of a path."""
    if not hasattr(source, "read"):
        with Path(os.fsdecode(source)).open("rb") as file:
            if file.peek(1)[:1] == pickle.PROTO:
                return read(file)
            try:  # text can pass for a pickle of the oldest kind, and then fail in any way
                return read(file)
            except (ImportError, AttributeError, TypeError, UnicodeError) as error:
                raise ValueError(f"{os.fsdecode(source)!r} is not a csreg fit.") from error
    try:
        return pickle.load(source) if hasattr(source, "readline") else pickle.loads(source.read())
    except (pickle.UnpicklingError, EOFError, IndexError, KeyError) as error:
        raise ValueError(f"This is not a whole file written by save: {error}") from error
