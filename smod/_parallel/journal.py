"""Keeps the finished rows of a sweep in a file that only grows, a line of JSON for each."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from smod._files import check_writable
from smod.compiler.laws.law import Law
from smod.statelang.errors import InputError

_HEADER = b'{"journal": "smod sweep"}\n'


def digest(*parts: object) -> str:
    """The same for equal settings in any process, and different for any others."""
    return hashlib.sha256(repr(_described(parts)).encode(errors="backslashreplace")).hexdigest()[:32]


class _Family(str):
    """A class of law as journals spell it. That is part of their format, whichever module holds the class."""

    def __repr__(self) -> str:
        module = {"Mixture": "compound", "Shifted": "compound", "PhaseType": "phase_type"}.get(self, "families")
        return f"<class 'smod.compiler.laws.{module}.{self}'>"


def _described(value: object) -> object:
    if isinstance(value, Law):
        parts: Any = value.fingerprint()
        return _described(parts) if isinstance(parts[0], type) else parts
    if isinstance(value, type):
        return _Family(value.__name__)
    if isinstance(value, Mapping):
        return sorted((key, _described(item)) for key, item in value.items())
    if isinstance(value, frozenset) and value:  # its own text has no fixed order, and rounds the laws in it
        return sorted(map(_described, value), key=repr)
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [*map(_described, value)] if isinstance(value, tuple | list) else value


class Journal:
    """Each entry lies under the digest of all that determines it, so one from another study is never found."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.entries: dict[str, Any] = {}
        self._file: IO[bytes] | None = None
        self._opening = _HEADER  # what the file lacks before another line can follow
        with self._faults():
            check_writable(self.path)
            if self.path.exists():
                self._read()

    def _read(self) -> None:
        fix = "give the journal another name, or remove that file"
        if not self.path.is_file():
            raise InputError(f"{self.path} is not a plain file, so it cannot be a journal", fix=fix)
        with self.path.open("rb") as file:
            start = file.read(len(_HEADER))
            if not _HEADER.startswith(start):
                raise InputError(f"{self.path} is not the journal of a sweep", fix=fix)
            self._opening = _HEADER[len(start) :]
            for line in file:
                self._opening = b"" if line.endswith(b"\n") else b"\n"
                with contextlib.suppress(ValueError, TypeError, RecursionError):  # a torn line
                    key, seal, entry = json.loads(line)
                    if seal == _seal(key, entry):
                        self.entries[key] = entry

    def add(self, key: str, entry: object) -> None:
        plain = json.loads(json.dumps(entry, default=lambda number: number.item()))
        with self._faults():
            self._file = self._file or self.path.open("ab")
            self._file.write(self._opening + json.dumps([key, _seal(key, plain), plain]).encode() + b"\n")
            self._file.flush()
        self._opening = b""

    def close(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):  # `add` has reported it
                self._file.close()

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"cannot keep the journal {self.path}: {(error.strerror or str(error)).lower()}"
            raise InputError(cause, fix="check the folder's rights and free space") from None


def _seal(key: str, entry: object) -> str:
    """Tells a line that was damaged but is still JSON."""
    return hashlib.sha256(json.dumps([key, entry]).encode()).hexdigest()[:8]
