"""Save and undo a reviewer's corrections. `storage.reading` applies them."""

from storage.corrections.saving import (
    RefusedCorrections,
    add_corrections,
    default_reviewer,
    save_corrections,
    undo_corrections,
)

__all__ = [
    "RefusedCorrections",
    "add_corrections",
    "default_reviewer",
    "save_corrections",
    "undo_corrections",
]
