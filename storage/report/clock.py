"""Times within a record: by the clock where its start is known, else since its start."""

import re
from dataclasses import dataclass
from math import ceil

from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Header

DAY_S = 86_400
TICK_STEPS_S = (
    *(1, 2, 5, 10, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
    *(DAY_S * days for days in (1, 2, 7, 14)),
)
MOST_TICKS = 9
MOMENT = re.compile(
    r"(?P<since>\+)?(?:(?:day\s*(?P<day>[1-9]\d{0,3}),?\s+)?"
    r"(?P<h>\d{1,5}):(?P<min>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))?|(?P<plain>\d{1,9}(?:\.\d+)?))",
    re.IGNORECASE,
)


def hours_minutes_seconds(seconds: float) -> str:
    whole = int(seconds + 1e-6)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"


@dataclass(frozen=True)
class Clock:
    duration_s: float
    start_s: float | None = None  # since midnight

    @classmethod
    def of(cls, header: Header) -> "Clock":
        start = header.start_time
        if start is None:
            return cls(header.duration_s)
        whole_s = start.hour * 3600 + start.minute * 60 + start.second
        return cls(header.duration_s, whole_s + start.microsecond / 1e6)

    def label(self, at_s: float) -> str:
        if self.start_s is None:
            return hours_minutes_seconds(at_s)
        day, since_midnight = divmod(self.start_s + at_s + 1e-6, DAY_S)
        text = hours_minutes_seconds(since_midnight)
        return f"day {day + 1:.0f}, {text}" if self.start_s + self.duration_s > DAY_S else text

    def ticks(self) -> list[tuple[float, str]]:
        """Return round times for an axis, with their labels."""
        step = next((s for s in TICK_STEPS_S if self.duration_s < s * MOST_TICKS), TICK_STEPS_S[-1])
        start = self.start_s or 0.0
        ticks = []
        for at in range(ceil(start / step) * step, int(start + self.duration_s) + 1, step):
            text = hours_minutes_seconds(at if self.start_s is None else at % DAY_S)
            if self.start_s is not None and self.duration_s > 1.5 * DAY_S and at % DAY_S == 0:
                text = f"day {at // DAY_S + 1}"
            elif step >= 60:
                text = text[:-3]
            ticks.append((at - start, text))
        return ticks

    def parse(self, text: str) -> float:
        """Return the seconds from the start for a time as the pages write it.

        A time of day that the record never reaches, a leading `+` or a plain number of seconds
        counts from the start.
        """
        found = MOMENT.fullmatch(text.strip())
        if not found or (found["day"] and (found["since"] or self.start_s is None)):
            raise EcgflowError(f"'{text}' is not a time in this record; write it as 01:23:45")
        if found["plain"]:
            readings = [float(found["plain"])]
        else:
            given = int(found["h"]) * 3600 + int(found["min"]) * 60 + float(found["s"] or 0)
            readings = [given]
            if self.start_s is not None and not found["since"]:
                start = int(self.start_s)
                if found["day"]:
                    readings = [(int(found["day"]) - 1) * DAY_S + given - start]
                elif given < DAY_S:
                    readings.insert(0, (given - start) % DAY_S)
        for at_s in readings:
            if 0 <= at_s <= self.duration_s:
                return at_s
        span = f"{self.label(0)} to {self.label(self.duration_s)}"
        raise EcgflowError(f"'{text}' is outside the record, which runs from {span}")
