"""XML as carts write it. No DTD is loaded and no entity is expanded."""

import binascii
import re
from collections import Counter
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
from numpy.typing import NDArray

from storage.sources.decoding import decode
from storage.sources.entry import BadContent
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content
from storage.sources.formats.metadata import number
from storage.sources.limits import DEEPEST_ELEMENT, MOST_ELEMENTS

# Elements that each cost far more work than their few bytes: aECG's, then MUSE's.
MOST_OF_ELEMENT = {"series": 5000, "derivedSeries": 5000, "sequenceSet": 5000, "sequence": 65_000}
MOST_OF_ELEMENT |= {"Waveform": 5000, "LeadData": 60_000}
_FORBIDDEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f]")  # by XML, but found in typed notes


class _Builder:
    """Drops the prefixes of names, since makers differ in them, and keeps to the limits."""

    def __init__(self) -> None:
        self.tree = TreeBuilder()
        self.depth = self.count = 0
        self.counts: Counter[str] = Counter()

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        self.count += 1
        if self.depth > DEEPEST_ELEMENT or self.count > MOST_ELEMENTS:
            raise BadContent(
                f"is past the limits for XML: {MOST_ELEMENTS} elements, {DEEPEST_ELEMENT} deep"
            )
        if most := MOST_OF_ELEMENT.get(tag := name.rpartition(":")[2]):
            self.counts[tag] += 1
            if self.counts[tag] > most:
                raise BadContent(f"has more than the limit of {most} <{tag}> elements")
        self.tree.start(tag, attributes)

    def end(self, name: str) -> None:
        self.depth -= 1
        self.tree.end(name.rpartition(":")[2])


def _refuse_entity(*_: object) -> NoReturn:
    raise BadContent("uses XML entities, which are never expanded")


def parse(files: RecordFiles) -> Element:
    """Parse a record's main file, and return its root element.

    The bytes decide the encoding, because a copy that was saved again keeps its old declaration.
    """
    text = decode(Content.of(files).whole()).lstrip().rstrip("\0\x1a \t\r\n")
    builder, parser = _Builder(), expat.ParserCreate("utf-8")
    parser.buffer_text = parser.specified_attributes = True
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.tree.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = _refuse_entity
    try:
        parser.Parse(_FORBIDDEN.sub("\ufffd", text), True)
    except expat.ExpatError as error:
        raise BadContent(f"is cut short, or is damaged XML: {error}") from None
    return builder.tree.close()


def text_at(element: Element, path: str, attribute: str = "") -> str:
    """Return the text, or an attribute, of the first element at `path`; "" if there is none."""
    found = element.find(path)
    if found is None:
        return ""
    return (found.get(attribute, "") if attribute else found.text or "").strip()


def required_number(text: str, what: str, default: float | None = None) -> float:
    """Return the number in a field, or `default` if it is empty. Raise BadContent for none."""
    value = number(text) if text else default
    if value is None:
        raise BadContent(f"gives no number for {what}")
    return value


def from_base64(text: str, what: str) -> bytes:
    try:
        return binascii.a2b_base64("".join(text.split()), strict_mode=True)
    except ValueError:
        raise BadContent(f"has damaged Base64 in {what}") from None


def from_digits(text: str, what: str) -> NDArray[Any]:
    """Parse numbers between spaces, as the narrowest of int16, int32 and float64 that fits."""
    if not text.strip():
        raise BadContent(f"has no samples in {what}")
    try:
        line = text.replace("\n", " ").replace("\r", " ")
        values = np.loadtxt([line], ndmin=1, comments=None)
    except ValueError:
        raise BadContent(f"has samples that are not numbers in {what}") from None
    for dtype in (np.int16, np.int32):
        limits = np.iinfo(dtype)
        if np.array_equal(values, np.rint(values).clip(limits.min, limits.max)):
            return values.astype(dtype)
    return values
