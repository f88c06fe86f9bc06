"""Named methods, and the base of every stage's settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pydantic import AfterValidator, BaseModel, ConfigDict


class StageSettings(BaseModel):
    """The base of every stage's settings.

    Each field's docstring is its help text on the command line and in the docs.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


@dataclass(frozen=True)
class Method:
    """One row of a stage's table. It is imported on first use, so settings check quickly."""

    location: str  # "package.module:name"
    summary: str  # a clause for the help text and the report's methods paragraph
    version: int = 1  # raise it when results change: stored results are then redone
    citation: str = ""

    def load(self) -> Any:
        """Import and return the function or class at `location`."""
        module, name = self.location.split(":")
        return getattr(import_module(module), name)


def one_of(methods: Mapping[str, Method]) -> AfterValidator:
    """Return the validator of a stage's `method`, for `Annotated[str, one_of(METHODS)]`."""

    def check(name: str) -> str:
        if name not in methods:
            raise ValueError(f"'{name}' is not a method; choose from {', '.join(methods)}")
        return name

    return AfterValidator(check)
