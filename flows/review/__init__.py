"""Let a person put a store's results right: by a table of corrections, or in the viewer."""

from flows.review.correcting import CorrectionSummary, correct, refresh, undo

__all__ = ["CorrectionSummary", "correct", "refresh", "undo"]
