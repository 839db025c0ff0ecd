"""From a file as saved to UTF-8: compression and text encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, cast

from breakoutd.errors import UserError
from breakoutd.feeds.files.headings import is_known
from breakoutd.feeds.limits import MAX_FILE, MIB

SNIFFED = 1 << 16
"""Bytes that are looked at to tell the encoding."""

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"SQLite format": "an SQLite database",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
OTHER_SCRIPTS = ("cp1251", "cp932", "gbk", "cp949", "cp950")
"""Code pages that are recognised by a heading such as "время" or "时间"."""

FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f][\x40-\x7e]){2,}")
"""Western text has single accented letters. Other scripts have whole words of them."""
CYRILLIC_WORD = re.compile(rb"[\xa8\xc0-\xff][\xb8\xe0-\xff]+")
BZIP2_MAGIC = re.compile(rb"BZh\d1AY&SY")

AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def load(path: str) -> bytes:
    try:
        if path == "-":
            return _read_all(sys.stdin.buffer)
        with Path(path).open("rb") as file:
            return _read_all(file)
    except OSError as error:
        raise UserError(f"{error.strerror or error}.") from None


def unpack(data: bytes) -> bytes:
    """Undo gzip, bzip2, xz or a zip of one file, known by content rather than by name."""
    try:
        if data.startswith(b"\x1f\x8b"):
            return _read_all(cast(IO[bytes], gzip.open(io.BytesIO(data))))
        if BZIP2_MAGIC.match(data):
            return _read_all(bz2.open(io.BytesIO(data)))
        if data.startswith(b"\xfd7zXZ"):
            return _read_all(lzma.open(io.BytesIO(data)))
        if data.startswith(b"PK\x03\x04"):
            return _unzip(zipfile.ZipFile(io.BytesIO(data)))
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise UserError(f"It cannot be decompressed: {error}.") from None
    for magic, what in NOT_TEXT.items():
        if data.startswith(magic):
            raise UserError(f"It is {what}. Save it as CSV.")
    return data


def _unzip(archive: zipfile.ZipFile) -> bytes:
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise UserError("It is a workbook. Save the sheet as CSV.")
    if len(names) != 1:
        raise UserError(f"The archive holds {len(names)} files. Unpack it and name one.")
    return _read_all(archive.open(names[0]))


def _read_all(file: IO[bytes]) -> bytes:
    data = io.BytesIO()
    while chunk := file.read(MIB):
        if data.tell() + len(chunk) > MAX_FILE:
            raise UserError(f"It holds more than {MAX_FILE // MIB:,} MiB. Split it.")
        data.write(chunk)
    return data.getvalue()


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8, without byte-order marks, of which joined files have several, and with Unix line ends."""
    encoding = encoding or _wide_encoding(data)
    if encoding:
        data = _recode(data, encoding)
    elif b"\0" in data[:SNIFFED] and len(re.findall(rb"[\x00-\x08]", data[:SNIFFED])) > len(data[:SNIFFED]) // 200 + 1:
        raise UserError("It is not text.")
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            data = _from_code_page(data, error.start, notes)
    if codecs.BOM_UTF8[:1] in data:  # One byte is far quicker to look for.
        data = data.replace(codecs.BOM_UTF8, b"")
    data = data.rstrip(b"\x1a\0")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:SNIFFED:2], data[1:SNIFFED:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > 4 * others.count(0):
            return encoding
    return None


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise UserError(f"--encoding {encoding!r} is unknown. Try utf-8, cp1252, cp1251 or shift_jis.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise UserError(f"Line {line} is not valid {encoding}. Name the right encoding with --encoding.") from None


def _from_code_page(data: bytes, first_bad: int, notes: list[str]) -> bytes:
    """No mark names a code page, so the choice is said aloud, and refused where the text gives no hint."""
    line = data.count(b"\n", 0, first_bad) + 1
    head = data[: max(SNIFFED, first_bad + 1000)]
    near = head[max(0, first_bad - 1000) : first_bad + SNIFFED]
    encoding = next((name for name in OTHER_SCRIPTS if _has_known_heading(head[:4096], name)), None)
    foreign = [word for word in FOREIGN_WORD.findall(near) if not _is_utf8(word)]
    if encoding is None and foreign:
        if sum(map(bool, map(CYRILLIC_WORD.fullmatch, foreign))) <= len(foreign) / 2:
            raise UserError(f"Line {line} is not UTF-8. Name its code page with --encoding, such as shift_jis or gbk.")
        encoding = "cp1251"
    notes.append(
        f"Line {line} is not UTF-8, so {encoding or 'cp1252'} is assumed. If names look wrong, pass --encoding."
    )
    if encoding:
        return _recode(data, encoding)
    # Whatever is valid UTF-8 stays so: a file may have been added to by two programs.
    return data.decode(errors="surrogateescape").translate(AS_WINDOWS_1252).encode()


def _has_known_heading(head: bytes, encoding: str) -> bool:
    return any(is_known(word) for word in re.findall(r"[^\W\x00-\x7f]+", head.decode(encoding, "replace")))


def _is_utf8(word: bytes) -> bool:
    return word.decode(errors="ignore").encode() == word
