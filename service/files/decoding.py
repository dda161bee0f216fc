"""Text in any encoding as UTF-8 with plain line ends."""

import codecs
import re
from contextlib import suppress

from service.files.errors import FileError, shown
from service.files.options import Limits
from service.files.vocabulary import familiarity

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "gb18030",
    "cp950",
    "cp932",
    "cp949",
    "cp1251",
    "cp1254",
    "cp1253",
    "mac_roman",
    "cp850",
)
# Python lists these among its codecs, but no file is saved in them, and some are very slow.
_NOT_ENCODINGS = {"punycode", "idna", "unicode-escape", "raw-unicode-escape", "undefined"}
_STEP = 2**20


def decode(content: bytes, declared: str | None, limits: Limits) -> tuple[bytes, str, bool]:
    """The text, the name of its encoding, and whether that is a guess."""
    encoding = _checked(declared) if declared else _marked(content)
    guessed = False
    if encoding is None:
        try:
            text, encoding = _recoded(content, "utf-8", limits), "utf-8"
        except FileError:
            encoding, guessed = _guess(content), True
            text = _recoded(content, encoding, limits)
    else:
        text = _recoded(content, encoding, limits)
    text = text.removeprefix(codecs.BOM_UTF8).rstrip(b"\x00\x1a")
    if b"\r" in text:
        limits.check(rows=text.count(b"\r") // 2)  # a line ends in two at most
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (at := text.find(b"\x00")) >= 0:
        line = text.count(b"\n", 0, at) + 1
        raise FileError(
            f"line {line} holds binary data; send CSV, xlsx or Parquet, or name the encoding, "
            f"as in ?encoding=utf-16-le"
        )
    return text, encoding, guessed


def _checked(name: str) -> str:
    with suppress(LookupError, ValueError):
        if (known := codecs.lookup(name).name) not in _NOT_ENCODINGS:
            "a".encode(known)  # refuses the codecs that are not for text
            return known
    raise FileError(f"{shown(name)} is not an encoding; use a name such as ?encoding=cp1252")


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits in UTF-16 leave every other byte zero.
    even, odd = content[0:4000:2], content[1:4000:2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and other.count(0) < len(other) / 10:
            return encoding
    return "utf-8" if content.startswith(codecs.BOM_UTF8) else None


def _recoded(content: bytes, encoding: str, limits: Limits) -> bytes:
    if encoding == "utf-8" and content.isascii():
        return content
    decoder = codecs.getincrementaldecoder(encoding)()
    parts, size = [], 0
    try:
        for start in range(0, len(content), _STEP):
            last = start + _STEP >= len(content)
            parts.append(decoder.decode(content[start : start + _STEP], last).encode())
            size += len(parts[-1])  # one byte of a code page may become three
            limits.check(size=size)
    except UnicodeError as error:
        line = content.count(b"\n", 0, start + getattr(error, "start", 0)) + 1
        raise FileError(
            f"line {line} is not valid {encoding}; name the file's encoding, as in ?encoding=cp1252"
        ) from error
    return b"".join(parts)


def _guess(content: bytes) -> str:
    """The code page that spells known headers, or else the likeliest by its letters."""
    lines = re.finditer(rb"[^\r\n]+", content[: 4 * _STEP])
    sample = b"\n".join([line[0][:20_000] for line in lines if not line[0].isascii()][:100])
    known = {}
    for encoding in _CODE_PAGES:
        with suppress(UnicodeError):
            cells = re.split(r'[,;\t|"\n]', sample.decode(encoding))[:500]
            known[encoding] = sum(familiarity(cell) for cell in set(cells) if _has_accents(cell))
    if any(known.values()):
        return max(known, key=known.__getitem__)
    # Western text has its few accents singly; statistics on so little would only add noise.
    if "cp1252" in known and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    with suppress(UnicodeError):
        if not re.search(r"[^\x00-\x7f\u3000-\u9fff\uff00-\uffef]", sample.decode("gb2312")):
            return "gb18030"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(known)).best() if known else None
    return best.encoding if best else "cp1252"


def _has_accents(cell: str) -> bool:
    """A lone letter may be a sign in another code page: the £ of one is the Ł of the next."""
    return any(not word.isascii() for word in re.findall(r"[^\W\d_]{2,}", cell[:100]))
