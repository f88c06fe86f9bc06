"""Text as it is really saved: with or without a byte-order mark, in Unicode or a code page."""

import codecs
import os
import re
import unicodedata

CONTROL_CHARACTER = re.compile("[\0-\x08\x0e-\x19]")  # which text does not have
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# "Time", "ECG" and the like, which no other code page spells with the same bytes.
_TELLING_WORDS = {
    "cp1251": ("время", "экг", "мкв"),
    "cp932": ("時間", "心電"),
    "gb18030": ("时间", "心电"),
    "cp949": ("시간", "심전도"),
}


def encoding_of(start: bytes) -> str:
    """Return the encoding that a text's first bytes suggest."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in (sample := start[:4096].rstrip(b"\0")):
        even, odd = sample[0::2].count(0), sample[1::2].count(0)
        if max(even, odd) > len(sample) / 4 + min(even, odd):
            return "utf-16-be" if even > odd else "utf-16-le"
    try:
        start.decode()
    except UnicodeDecodeError as error:
        if error.reason != "unexpected end of data" or len(start) < 4096:  # not merely cut short
            return _code_page(start[:8192])
    return "utf-8"


def _code_page(start: bytes) -> str:
    for encoding, words in _TELLING_WORDS.items():
        text = start.decode(encoding, errors="replace").casefold()
        if any(word in text for word in words):
            return encoding
    return "cp1252"  # digits and µ are the same in the other Windows code pages


def decode(content: bytes) -> str:
    """Decode a text of unknown encoding, replacing any bytes that do not fit."""
    return content.decode(encoding_of(content), errors="replace").replace("\ufeff", "")


def name_key(name: str) -> str:
    """Return a key that is equal for names that differ only in case, Unicode form or encoding."""
    if name.isascii():
        return name.lower()
    return unicodedata.normalize("NFC", decode(os.fsencode(name))).casefold()
