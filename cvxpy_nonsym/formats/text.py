"""The text in a file, however it was compressed and encoded."""

from __future__ import annotations

import codecs
import importlib
import io
import zlib

from cvxpy_nonsym.linalg.memory import ALWAYS_AVAILABLE, require_memory

LARGEST_TEXT = 2**31  # bytes, unpacked: a small packed file could otherwise fill the memory
_CHUNK = 2**20
# By its first bytes, each compression's name and module. Some builds of Python lack the last two.
_COMPRESSIONS = {
    b"\x1f\x8b": ("gzip", "gzip"),
    b"BZh": ("bzip2", "bz2"),
    b"\xfd7zXZ\x00": ("xz", "lzma"),
}
_OTHER_PACKINGS = {b"PK\x03\x04": "zip", b"\x28\xb5\x2f\xfd": "Zstandard", b"7z\xbc\xaf": "7z"}
_BYTE_ORDER_MARKS = {  # UTF-32's come first, as one of them begins with one of UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Without a mark, the zero bytes around the first ASCII characters tell the encoding.
_ZERO_PATTERNS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
# The byte-order mark and Unicode's other spaces; last, the no-break space of the code pages.
_BLANKS = (*(blank.encode() for blank in "\ufeff\u00a0\u2009\u200b\u202f\u3000"), b"\xa0")
_DOS_END = b"\x1a"


def plain_text(text: bytes, source: str) -> bytes:
    """A file's content, in an encoding that agrees with ASCII and has only ASCII's blanks."""
    for mark, (compression, module) in _COMPRESSIONS.items():
        if text.startswith(mark):
            text = _unpacked(text, source, compression, module)
    for mark, packing in _OTHER_PACKINGS.items():
        if text.startswith(mark):
            raise ValueError(
                f"{source}, line 1: this is a {packing} file; unpack it, or use gzip, bzip2 or xz"
            )
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if text.startswith(mark))
    encoding = next(marked, _ZERO_PATTERNS.get(tuple(byte == 0 for byte in text[:4])))
    if encoding:
        text = text.decode(encoding, "replace").encode()
    if not text.isascii():
        for blank in _BLANKS:
            text = text.replace(blank, b" ")
    return text.removesuffix(_DOS_END)


def _unpacked(packed: bytes, source: str, compression: str, module: str) -> bytes:
    library = importlib.import_module(module)
    damage = EOFError, OSError, getattr(library, "LZMAError", zlib.error)
    text, checked = io.BytesIO(), ALWAYS_AVAILABLE
    try:
        with library.open(io.BytesIO(packed)) as file:
            while (size := text.tell()) <= LARGEST_TEXT:
                if size > checked:  # reading takes at least twice the text's size again
                    require_memory(2 * size, f"{source} unpacks to over {size:,} bytes, and so")
                    checked += ALWAYS_AVAILABLE
                if not text.write(file.read1(_CHUNK)):
                    return text.getvalue()
        fault = f"the unpacked text is beyond the limit of {LARGEST_TEXT:,} bytes"
    except damage as error:
        fault = f"the {compression} data are cut or damaged ({error})"
    line = text.getvalue().count(b"\n") + 1
    raise ValueError(f"{source}, line {line}: {fault}")
