"""Apply a person's corrections to a record's results, and choose the beats to ask them about."""

from ecgtasks.review.correction import Correction
from ecgtasks.review.result import HAND, MACHINE, SIMILAR, LogEntry, Question, Review

__all__ = ["HAND", "MACHINE", "SIMILAR", "Correction", "LogEntry", "Question", "Review"]
