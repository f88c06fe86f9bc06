"""Makes a command's flags from the settings' own declarations."""

from collections.abc import Callable, Collection
from functools import wraps
from pathlib import Path
from textwrap import wrap
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import click
from click.core import ParameterSource
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from ecgtasks.core.errors import EcgflowError
from ecgtasks.stages import STAGES
from flows.cli.verbosity import set_verbosity
from flows.settings_file import Sections, first_problem, flag_name, load_settings, section_model

Command = Callable[..., Any]

# The options that most people need, as section__field.
COMMON = (
    "config",
    "read__fs",
    "read__units",
    "read__leads",
    "read__include",
    "compress__target",
    "run__store_clean",
    "run__force",
    "execution__workers",
    "execution__verbose",
)
HEADINGS = {
    "common": "Common options",
    "read": "Reading files",
    "run": "What a run takes on",
    "execution": "Clusters and retries",
    "report": "The report",
}


class GroupedHelp(click.Command):
    """A command whose help explains the common options, and names the rest by section.

    It gets the option `--help-all`, which explains them all.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        click.help_option("--help-all", callback=_show_all, help="Explain every option.")(self)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        sections: dict[str, list[click.Option]] = {"common": []}
        for option in sorted(options, key=_place_in_help):
            section = "" if option.name in COMMON else str(option.name).rpartition("__")[0]
            sections.setdefault(section or "common", []).append(option)
        for section, members in sections.items():
            with formatter.section(HEADINGS.get(section, f"The {section} stage")):
                if section == "common" or ctx.meta.get("help_all"):
                    formatter.write_dl([r for each in members if (r := each.get_help_record(ctx))])
                else:
                    flags = "  ".join(_short_form(each) for each in members)
                    lines = wrap(flags, formatter.width - 2, break_on_hyphens=False)
                    formatter.write("".join(f"  {line}\n" for line in lines))


def _show_all(ctx: click.Context, _: click.Parameter, is_given: bool) -> None:
    if is_given:
        ctx.meta["help_all"] = True
        click.echo(ctx.get_help())
        ctx.exit()


def _short_form(option: click.Option) -> str:
    """Return an option's flag; for a switch, the one that changes its default."""
    return (option.secondary_opts if option.default is True else option.opts)[0]


def _place_in_help(option: click.Option) -> int:
    """Order a command's own options first, then the common ones, and then the rest."""
    if option.name in COMMON:
        return COMMON.index(option.name)
    is_last = "__" in str(option.name) or option.opts[-1].startswith("--help")
    return len(COMMON) if is_last else -1


def settings_options(*sections: str, only: Collection[str] = ()) -> Callable[[Command], Command]:
    """Add `--config` and these sections' flags. The command gets them as `settings`.

    If `only` is given, the last section has just those flags.
    """
    fields = [
        (section, name, field)
        for section in sections
        for name, field in section_model(section).model_fields.items()
        if not only or section != sections[-1] or name in only
    ]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_settings(config: Path | None, **arguments: Any) -> Any:
            flags = Sections()
            for section, name, _ in fields:
                value = arguments.pop(f"{section}__{name}")
                if _is_given(f"{section}__{name}"):
                    flags.setdefault(section, {})[name] = value
            settings = load_settings(config, flags)
            set_verbosity(verbose=settings.execution.verbose)
            return command(settings=settings, **arguments)

        decorated: Command = with_settings
        for section, name, field in reversed(fields):
            flag, text = flag_name(section, name), describe(section, name, field)
            decorated = _option(flag, f"{section}__{name}", field, text)(decorated)
        return click.option(
            "--config",
            type=click.Path(path_type=Path, readable=False),
            metavar="FILE",
            help="A TOML file of settings. Flags win over it.",
        )(decorated)

    return decorate


def describe(section: str, name: str, field: FieldInfo) -> str:
    """Return a setting's help text, with the values that it takes."""
    text = " ".join((field.description or "").split())
    if name == "method" and section in STAGES:
        choices = tuple(STAGES[section].methods)
    else:
        choices = get_args(kind) if get_origin(kind := _plain_type(field)) is Literal else ()
    return f"{text} One of: {', '.join(map(str, choices))}." if choices else text


def model_options(argument: str, model: type[BaseModel]) -> Callable[[Command], Command]:
    """Add a flag for each field of `model`. The command gets them as one, in `argument`."""
    flags = {name: f"--{name.replace('_', '-')}" for name in model.model_fields}

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_model(**arguments: Any) -> Any:
            values = {name: arguments.pop(name) for name in flags}
            try:
                chosen = model(**{name: value for name, value in values.items() if _is_given(name)})
            except ValidationError as error:
                place, cause = first_problem(error)
                raise EcgflowError(f"{flags[place[0]]}: {cause}") from None
            return command(**arguments, **{argument: chosen})

        decorated: Command = with_model
        for name, field in reversed(model.model_fields.items()):
            decorated = _option(flags[name], name, field, field.description or "")(decorated)
        return decorated

    return decorate


def _is_given(target: str) -> bool:
    return click.get_current_context().get_parameter_source(target) != ParameterSource.DEFAULT


def _option(flag: str, target: str, field: FieldInfo, text: str) -> Callable[[Command], Command]:
    """Make a setting's option. Values stay text, so that the settings word every error alike."""
    kind, default = _plain_type(field), field.default
    if kind is bool:
        return click.option(f"{flag}/--no-{flag[2:]}", target, default=default, help=text)
    metavar = target.rpartition("_")[2].upper()
    if repeats := get_origin(kind) is tuple:
        kind, metavar = type(default[0]) if default else str, "TEXT"
        default = ", ".join(map(str, default)) if default else None
        text += "" if "repeat" in text else " May be repeated."
    if default is not None:
        text += f" [default: {default}]"
    metavar = "NUMBER" if kind in (int, float) else metavar
    return click.option(flag, target, multiple=repeats, metavar=metavar, help=text)


def _plain_type(field: FieldInfo) -> Any:
    if get_origin(field.annotation) in (Union, UnionType):
        return next(kind for kind in get_args(field.annotation) if kind is not NoneType)
    return field.annotation
