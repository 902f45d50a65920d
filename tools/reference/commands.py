"""Every command, as its --help prints it."""

from collections.abc import Iterator

import click

from decagent.commands import cli

HEAD = """\
# Commands

This page holds the `--help` of every command. [Exit codes](exit-codes.md) has a page of its own.
"""


def page() -> Iterator[str]:
    yield HEAD
    yield from _help(click.Context(cli, info_name="decagent", terminal_width=96))


def _help(context: click.Context) -> Iterator[str]:
    yield f"## {context.command_path}"
    yield f"```text\n{context.get_help()}\n```"
    if isinstance(group := context.command, click.Group):
        for name in group.list_commands(context):
            command = group.get_command(context, name)
            if command and not command.hidden:
                yield from _help(click.Context(command, context, name))
