"""Parsing an R file past the objects that rdata does not know, since any of them may lie beside the table."""

from collections import defaultdict
from importlib import import_module
from typing import Any

_WEAK_REFERENCE, _RAW = 23, 24
_NAMED_PLACES = (247, 248)  # a persistent name and a package's environment: each is a list of names
_MARKERS = (250, 252)  # the base namespace and an unbound value: each is its code alone
_PARSERS = {b"X": ("_xdr", "ParserXDR"), b"A": ("_ascii", "ParserASCII"), b"B": ("_binary", "ParserBinary")}


def parse_r(parser: Any, content: bytes) -> Any:
    """The file's root object. What rdata does not know becomes a raw vector with no value."""
    is_workspace = content.startswith(b"RD")
    try:
        return parser.parse_data(content, extension=".rda" if is_workspace else ".rds").object
    except (NotImplementedError, KeyError, ValueError):  # the second way is slower, and reaches into rdata
        encoding, _, stream = (content.partition(b"\n")[2] if is_workspace else content).partition(b"\n")
        return _past_unknown_objects(encoding[:1], stream)


def _past_unknown_objects(encoding: bytes, stream: bytes) -> Any:
    inner, (module, name) = import_module("rdata.parser._parser"), _PARSERS[encoding]

    class Skipping(getattr(import_module(f"rdata.parser.{module}"), name)):  # type: ignore[misc]
        unread: int | None = None

        def parse_int(self) -> int:
            number, self.unread = self.unread, None
            return int(super().parse_int()) if number is None else number

        def parse_R_object(self, references: Any = None, repeats: Any = None, info_int: int | None = None) -> Any:
            references = [] if references is None else references
            if info_int is None or inner.RObjectType(info_int) not in inner.BYTECODE_SPECIAL_SET:
                flags = self.parse_int()
                if flags & 0xFF in (_WEAK_REFERENCE, _RAW, *_NAMED_PLACES, *_MARKERS):
                    return self.skipped(flags, references, repeats)
                self.unread = flags
            return super().parse_R_object(references, repeats, info_int)

        def skipped(self, flags: int, references: list[Any], repeats: Any) -> Any:
            code, info = flags & 0xFF, inner.parse_r_object_info(flags & ~0xFF | _RAW)
            found = inner.RObject(info=info, value=None, attributes=None)
            if code == _RAW and encoding == b"A":
                for _ in range(self.parse_int()):
                    int(self.file.readline(), 16)
            elif code == _RAW:
                self.parse_string(self.parse_int())
            elif code in _NAMED_PLACES:
                self.parse_int()
                for _ in range(self.parse_int()):
                    self.parse_R_object(references, repeats)
            if code in (_WEAK_REFERENCE, *_NAMED_PLACES):  # later objects refer to earlier ones by their count
                references.append(found)
            if info.attributes:
                found.attributes = self.parse_R_object(references, repeats)
            return found

    compact_forms = defaultdict(lambda: lambda _: (inner.parse_r_object_info(_RAW), None), inner.DEFAULT_ALTREP_MAP)
    reader = Skipping(memoryview(stream), expand_altrep=True, altrep_constructor_dict=compact_forms)
    root = reader.parse_all().object
    reader.check_complete()
    return root
