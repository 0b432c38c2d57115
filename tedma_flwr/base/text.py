"""Bytes as text, in whichever encoding a site's software saved them."""

import codecs
import re
import warnings
from collections.abc import Collection
from itertools import islice

from tedma_flwr.base.errors import DataWarning, InputError, listing
from tedma_flwr.base.labels import label_key
from tedma_flwr.base.row_by_row import read_row_by_row

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 874, 932, 936, 949, 950)]
_SAS_NAMES = {"wlatin1": "cp1252", "wlatin2": "cp1250", "wcyrillic": "cp1251"}
_BEYOND_ASCII = re.compile(rb"[\x80-\xff][@-{}-\xff]*")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_WESTERN = re.compile("[ -~]*(?:(?:[À-ÿŒœŠšŽž’]{1,2}|[µ°²³€£–—…±])(?:[ -~]+|$))+")  # noqa: RUF001


def as_utf8(content: bytes, source: str, encoding: str | None = None, known: Collection[str] = ()) -> bytes:
    """The text in UTF-8, with no byte-order mark. `known` texts that it may hold help to tell code pages apart."""
    name = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding) or _unmarked(content)
    start = content[:4096].decode("latin-1") if name is None else decoded(content[:4096], name, source, "ignore")
    if len(_CONTROL.findall(start)) > 1 + len(start) / 100:
        raise InputError(f"Cannot read {source}: it is binary, and not text in a known format. Export it again.")
    if name is not None:
        content = decoded(content, name, source).encode(errors="replace")
    elif not content.isascii() and not _fits(content, "utf-8"):
        if read_row_by_row():
            content = _line_by_line(content, known)
        else:
            content = decoded(content, code_page(content, source, known), source).encode()
    if b"\0" in content:
        raise InputError(f"Cannot read {source}: it holds binary data, and may be damaged. Export it again.")
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")  # the second ends some old files


def _line_by_line(content: bytes, known: Collection[str]) -> bytes:
    """Each line is UTF-8 if it can be, and otherwise in the code page that finds most `known` texts in it."""
    telling = {key for key in map(label_key, known) if not key.isascii()}

    def in_utf8(line: bytes) -> bytes:
        readings = [line.decode(page, "replace") for page in (_CODE_PAGES if telling else _CODE_PAGES[:1])]
        return max(readings, key=lambda text: sum(map(label_key(text).__contains__, telling))).encode()

    return b"".join(line if _fits(line, "utf-8") else in_utf8(line) for line in content.splitlines(keepends=True))


def _unmarked(content: bytes) -> str | None:
    """UTF-16 with no mark shows in its zero bytes."""
    even, odd = (content[start:2000:2].count(0) / max(len(content[start:2000:2]), 1) for start in (0, 1))
    return "utf-16-le" if odd > 0.5 > 10 * even else "utf-16-be" if even > 0.5 > 10 * odd else None


def codec_name(encoding: str) -> str:
    """Python's name for an encoding, which may be given as SAS names it. Raises `InputError` if there is none."""
    name = _SAS_NAMES.get(encoding.strip().lower(), encoding)
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"There is no encoding {encoding!r}. Name one such as utf-8, cp1252 or cp1250.") from None
    return codecs.lookup(name).name


def decoded(content: bytes, encoding: str, source: str, errors: str = "strict") -> str:
    """The text in a known encoding. Raises `InputError`, with the line, if it is in another."""
    try:
        return content.decode(codec_name(encoding), errors)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"In {source}, line {line} is not {encoding}. The file may be cut short or mix encodings. Save it as UTF-8."
        ) from None


def _fits(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def code_page(content: bytes, source: str, known: Collection[str]) -> str:
    """The encoding of unmarked text. Unless it is UTF-8 or `known` texts settle it, the user is told of the guess."""
    if read_row_by_row() and not _fits(content, "utf-8"):
        raise InputError(
            f"{source} is not Unicode, and under an epsilon its code page is not guessed from its rows. Name it with "
            "--encoding (encoding in a settings file), such as cp1252."
        )
    found = islice(_BEYOND_ASCII.finditer(content), 20_000)
    spans = ((match.start(), match.end()) for match in found)
    words = sorted(
        {
            re.split(rb"[^@-{}-\xff]", content[max(0, start - 30) : start])[-1] + content[start:end]
            for start, end in spans
        }
    )
    if sum(_fits(word, "utf-8") for word in words) >= len(words) / 2:
        return "utf-8"  # which fails, and names the line
    pages = [page for page in _CODE_PAGES if _fits(b" ".join(words), page)] or _CODE_PAGES[:1]
    read = {page: [word.decode(page, "replace") for word in words] for page in pages}
    wanted = " ".join(map(label_key, known))
    matches = {page: sum(label_key(word) in wanted for word in texts) for page, texts in read.items()}
    pages = [page for page in pages if matches[page] == max(matches.values())]
    page = pages[0]
    if len(pages) > 1 and not (page == "cp1252" and all(map(_WESTERN.fullmatch, read[page]))):
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join(words * (1 + 50 // len(words))), cp_isolation=pages).best()
        page = next(
            (each for each in pages if best and read[each] == [w.decode(best.encoding, "replace") for w in words]), page
        )
    if not matches[page]:
        warnings.warn(
            f"{source} is not Unicode. It was read as {page}, which gives {listing(read[page], 3)}. "
            "If that is wrong, save it as UTF-8 or, for a table, name its code page with --encoding.",
            DataWarning,
            stacklevel=1,
        )
    return page
