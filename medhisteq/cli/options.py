"""Turn the fields of `Settings` into the command's options, and group them in `--help`."""

from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any

import click

from medhisteq.core.options.declaration import HEADINGS, flag
from medhisteq.core.options.parsing import keywords, patterns
from medhisteq.core.settings import Settings

Callback = Callable[..., Any]

_MOST_UNGROUPED = 10


def with_settings(*names: Collection[str]) -> Callable[[Callback], Callback]:
    """Values reach `Settings` as the text that was typed, and it alone judges them."""

    def decorate(command: Callback) -> Callback:
        for option in reversed(fields(Settings)):
            if any(option.name in group for group in names):
                metavar = option.metadata["metavar"]
                kind = {"metavar": metavar} if metavar else {"is_flag": True}
                kind["multiple"] = option.metadata["parse"] in (patterns, keywords)
                command = click.option(flag(option.name), help=option.metadata["help"], **kind)(
                    command
                )
        return command

    return decorate


class GroupedCommand(click.Command):
    """Lists a long row of options under the headings that `Settings` gives them."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [p for p in self.get_params(ctx) if isinstance(p, click.Option)]
        if len(options) <= _MOST_UNGROUPED:
            super().format_options(ctx, formatter)
            return
        headings = {option.name: option.metadata["group"].heading for option in fields(Settings)}
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Options", *HEADINGS)}
        for option in options:
            own = HEADINGS[-1] if option.is_eager else headings.get(str(option.name), "Options")
            sections[own] += filter(None, [option.get_help_record(ctx)])
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=24)
