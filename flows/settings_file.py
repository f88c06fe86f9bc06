"""Builds the settings from a TOML file and flags, and says in one line what is wrong with them."""

import re
import tomllib
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ecgtasks.core.errors import EcgflowError
from ecgtasks.stages import STAGES
from flows.settings import Settings
from storage.sources.decoding import decode

LARGEST_FILE_BYTES = 2**20
Sections = dict[str, dict[str, Any]]


def section_model(section: str) -> type[BaseModel]:
    """Return the class of one section of the settings, such as "denoise"."""
    return type(Settings.model_fields[section].default)


def main_field(section: str) -> str | None:
    """Return the field that `--denoise X` or `denoise = "X"` sets, if the section has one."""
    return STAGES[section].main_setting if section in STAGES else None


def flag_name(section: str, field: str) -> str:
    """Return the command line's flag for a setting."""
    if field == main_field(section):
        return f"--{section}"
    prefix = f"{section}-" if section in (*STAGES, "report") else ""
    return f"--{prefix}{field}".replace("_", "-")


def load_settings(file: Path | None, flags: Sections) -> Settings:
    """Return the settings of a TOML file, if any, with those of the flags on top."""
    sections = _read_sections(file) if file else {}
    for section, values in flags.items():
        written = sections.get(section, {})
        if "method" in values:
            written = _without_idle_options(section, written, values["method"])
        sections[section] = written | values
    try:
        return Settings.model_validate(sections)
    except ValidationError as error:
        place, cause = first_problem(error)
        section, field = (*place, "")[:2]
        if field in flags.get(section, {}) or (not field and (section in flags or not file)):
            where = flag_name(section, field) if field else f"{section} settings"
        else:
            where = f"{file}: [{section}] {field}".rstrip()
        raise EcgflowError(f"{where}: {cause}") from None


def first_problem(error: ValidationError) -> tuple[tuple[str, ...], str]:
    """Return the section and field of the first bad setting, and what is wrong with it."""
    problem = error.errors()[0]
    cause = problem["msg"].removeprefix("Value error, ")
    if problem["type"] != "value_error":
        cause = f"{cause[0].lower()}{cause[1:]}, not {problem['input']!r}"
    return tuple(map(str, problem["loc"])), cause


def _without_idle_options(section: str, written: dict[str, Any], method: str) -> dict[str, Any]:
    """Drop the options that only the file's method uses, when a flag has chosen another."""
    methods = STAGES[section].methods
    old, new = (
        getattr(methods.get(str(m)), "options", {}) for m in (written.get("method"), method)
    )
    return {name: value for name, value in written.items() if name in new or name not in old}


def _read_sections(file: Path) -> Sections:
    sections: Sections = {}
    for written, values in _parse(file).items():
        section = _normal(written)
        if section not in Settings.model_fields:
            raise EcgflowError(f"{file}: {_unknown_section(written)}")
        if not isinstance(values, dict):
            if not (field := main_field(section)):
                raise EcgflowError(f"{file}: '{written}' is a section; write [{section}]")
            values = {field: values}
        fields = section_model(section).model_fields
        for key, value in values.items():
            field = _normal(key)
            if field not in fields:
                raise EcgflowError(
                    f"{file}: [{section}] has no setting '{key}'{_hint(field, fields)}"
                )
            if field in sections.setdefault(section, {}):
                raise EcgflowError(f"{file}: [{section}] sets {field} twice")
            sections[section][field] = value
    return sections


def _parse(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise EcgflowError(f"cannot read {file}: {error.strerror}") from None
    if len(content) > LARGEST_FILE_BYTES:
        raise EcgflowError(f"{file} is over {LARGEST_FILE_BYTES} bytes, so it is no settings file")
    text = decode(content).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        # Escaped, since the cause may be a character that looks like a space or a quote.
        numbers = re.findall(r"at line (\d+), column \d+\)$", str(error))
        line = "".join(": " + ascii(text.split("\n")[int(n) - 1][:80]) for n in numbers)
        raise EcgflowError(f"{file} is not valid TOML: {error}{line}") from None


def _normal(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _unknown_section(written: str) -> str:
    homes = [s for s in Settings.model_fields if _normal(written) in section_model(s).model_fields]
    if homes:
        return f"'{written}' belongs in a section: {' or '.join(f'[{home}]' for home in homes)}"
    return f"there is no section '{written}'{_hint(_normal(written), Settings.model_fields)}"


def _hint(name: str, known: Collection[str]) -> str:
    close = get_close_matches(name, list(known), n=1)
    return f"; did you mean '{close[0]}'?" if close else f"; choose from {', '.join(known)}"
