"""What the user asks of an archive, as text and as a value."""

from dataclasses import dataclass
from math import isfinite

PLAIN_TARGETS = ("faithful", "lossless", "none")
CHOICES = "faithful, prdn=PERCENT, prd=PERCENT, ratio=X, max-error=MICROVOLTS, lossless or none"


@dataclass(frozen=True)
class Target:
    """What an archive promises, such as `prdn=3`. The plain targets have no value."""

    kind: str
    value: float = 0.0

    def __str__(self) -> str:
        if self.kind in PLAIN_TARGETS:
            return self.kind
        return f"{self.kind}={self.value!r}".removesuffix(".0")


def parse_target(text: str) -> Target:
    """Return the target that a text names, or raise ValueError with what is wrong."""
    kind, equals, number = (part.strip() for part in text.lower().partition("="))
    kind = kind.replace("_", "-")
    if kind in PLAIN_TARGETS and not equals:
        return Target(kind)
    if kind not in ("prdn", "prd", "ratio", "max-error"):
        raise ValueError(f"{text!r} is not a target; choose {CHOICES}")
    try:
        value = float(number)
    except ValueError:
        raise ValueError(f"{text!r} needs a plain number, as in {kind}=5") from None
    if kind == "ratio":
        allowed, wanted = value >= 1, "a ratio of 1 or more"
    elif kind == "max-error":
        allowed, wanted = 0 <= value <= 1e6, "from 0 to 1000000 microvolts"
    else:
        allowed, wanted = 0 < value < 100, "a percentage above 0 and below 100"
    if not (allowed and isfinite(value)):
        raise ValueError(f"{text!r} is out of range; give {wanted}")
    return Target(kind, abs(value))
