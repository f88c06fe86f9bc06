"""Fills the templates. Each page stands alone, with its own styles and script."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from storage.report import wording

PACKAGE = Path(__file__).parent
TEMPLATES = PACKAGE / "templates"


def fill(template: str, script: str = "record.js", **values: Any) -> str:
    """Return the HTML of a template, with this script in it."""
    return _environment().get_template(template).render(script=_script(script), **values)


@cache
def design_key() -> str:
    """Return a digest of the templates and of the code that fills them."""
    files = sorted([*PACKAGE.rglob("*.py"), *TEMPLATES.iterdir()])
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["css_string"] = _css_string
    environment.globals.update(
        style=Markup((TEMPLATES / "report.css").read_text(encoding="utf-8")),
        CLASS_NAMES=wording.CLASS_NAMES,
        confidence=wording.confidence,
        count=wording.count,
        duration=wording.duration,
        heading=wording.heading,
        number=wording.number,
        percent=wording.percent,
        size=wording.size,
        when=wording.when,
    )
    return environment


def _css_string(text: str) -> Markup:
    """Quote any text for a style sheet, by escaping all but letters and digits."""
    escaped = (c if c.isascii() and c.isalnum() else f"\\{ord(c):x} " for c in text)
    return Markup(f'"{"".join(escaped)}"')


@cache
def _script(name: str) -> dict[str, str]:
    """Return a script with its digest, by which the page's policy lets it alone run."""
    text = (TEMPLATES / name).read_text(encoding="utf-8")
    digest = b64encode(sha256(text.encode()).digest()).decode()
    return {"text": Markup(text), "digest": Markup(f"sha256-{digest}")}
