"""From a file's bytes to the same text, whichever editor saved it."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from smod.statelang import limits
from smod.statelang.errors import InputError
from smod.statelang.source import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile("\r*\n|[\r\u2028\u2029]")
_SPACE = re.compile(r"[^\S\n]")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\u00ad\x1a]")
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00b5": "\u03bc"})


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"cannot read {path}: {reason.lower()}", fix="check the path of the file") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB", fix="is it the right file?")
    return data


def decode(data: bytes, name: str) -> str:
    """Decode by the byte-order mark, else as UTF-16 if it looks so, else UTF-8, else Windows-1252."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) // 8:
        encodings = ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding).rstrip("\0")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError(f"{name} is not a text file, or its encoding is damaged", fix="save it as UTF-8 text")


def normalize(text: str) -> str:
    text = _SPACE.sub(" ", _INVISIBLE.sub("", _LINE_END.sub("\n", text)))
    return unicodedata.normalize("NFC", text).translate(_LOOKALIKES)


def source_of_text(text: str, name: str) -> Source:
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"{name} is larger than the limit of {limits.FILE_BYTES // 10**6} MB")
    return Source(name, normalize(text))


def source_of_file(path: str | os.PathLike[str], name: str | None = None) -> Source:
    name = name or os.fspath(path)
    return source_of_text(decode(read_bytes(path, limits.FILE_BYTES), name), name)
