"""Text that stays text in a spreadsheet. The report's download uses the same two patterns."""

import re

NUMBER = re.compile(r"^[+-]?[0-9]+(\.[0-9]+)?$")
SIGN = "[=+@＝＋－＠-]"
# Where a formula could begin: at the start, or where a spreadsheet set to another delimiter would
# split the cell. Text that already looks guarded is guarded again, so no two ids become one.
FORMULA = re.compile(rf"""(^(?=['"\s]*{SIGN})|[;\t\r\n](?=['"]*{SIGN}|['" ]*=))""")
GUARD = re.compile(rf"""^'(?=['"\s]*{SIGN})|(?<=[;\t\r\n])'(?=['"]*{SIGN}|['" ]*=)""")


def from_text(cell: str) -> str:
    """Undo `as_text`, for a table that is read back."""
    return GUARD.sub("", cell)


def as_text(cell: str) -> str:
    """Put an apostrophe before anything that a spreadsheet would take for a formula."""
    return cell if NUMBER.fullmatch(cell) else FORMULA.sub(r"\1'", cell)
