"""Every command and its options. click's own --help is laid out differently in each version."""

import inspect
import textwrap
from collections.abc import Iterator

import click

from decagent.commands import cli
from tools.reference._markdown import table

HEAD = """\
# Commands

Every command prints its part of this page with `--help`. An option's default is in square brackets.
[Exit codes](exit-codes.md) has a page of its own.
"""


def page() -> Iterator[str]:
    yield HEAD
    yield from _describe("decagent", cli)


def _describe(path: str, command: click.Command) -> Iterator[str]:
    arguments = [_argument(p) for p in command.params if isinstance(p, click.Argument)]
    options = [p for p in command.params if isinstance(p, click.Option) and not p.hidden]
    yield f"## {path}"
    if arguments:
        yield f"`{path} [OPTIONS] {' '.join(arguments)}`"
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        is_verbatim = paragraph.startswith("\b\n")
        yield textwrap.indent(paragraph[2:], "    ") if is_verbatim else paragraph
    yield table(["Option", "Meaning"], map(_option_row, options))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            if (inner := command.get_command(context, name)) and not inner.hidden:
                yield from _describe(f"{path} {name}", inner)


def _argument(argument: click.Argument) -> str:
    if isinstance(argument.type, click.Choice):
        return f"{{{'|'.join(argument.type.choices)}}}"
    return argument.human_readable_name


def _option_row(option: click.Option) -> list[str]:
    usage, about = ", ".join(option.opts + option.secondary_opts), option.help or ""
    if isinstance(option.type, click.Choice):
        about += f" It is one of {', '.join(f'`{choice}`' for choice in option.type.choices)}."
    if not option.is_flag:
        usage += f" {option.metavar or option.type.name.split()[0].upper()}"
    if option.show_default:
        about += f" [{option.default}]"
    return [f"`{usage}`", about + " Required." * option.required]
