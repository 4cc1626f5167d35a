"""Turn the declared options into the command's options, and group them in `--help`."""

from collections.abc import Callable, Collection
from typing import Any

import click

from medhisteq.core.options.declaration import DECLARED, HEADINGS, flag
from medhisteq.core.options.parsing import keywords, patterns

Callback = Callable[..., Any]

_MOST_UNGROUPED = 10


def with_settings(*names: Collection[str]) -> Callable[[Callback], Callback]:
    """Values reach `Settings` as the text that was typed, and it alone judges them."""

    def decorate(command: Callback) -> Callback:
        for name, option in reversed(DECLARED.items()):
            if any(name in group for group in names):
                metavar = option.metavar
                kind: dict[str, Any] = {"metavar": metavar} if metavar else {"is_flag": True}
                kind["multiple"] = option.parse in (patterns, keywords)
                command = click.option(flag(name), help=option.help, **kind)(command)
        return command

    return decorate


class GroupedCommand(click.Command):
    """Lists a long row of options under the headings that they are declared with."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [p for p in self.get_params(ctx) if isinstance(p, click.Option)]
        if len(options) <= _MOST_UNGROUPED:
            super().format_options(ctx, formatter)
            return
        headings = {name: option.group.heading for name, option in DECLARED.items()}
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Options", *HEADINGS)}
        for option in options:
            own = HEADINGS[-1] if option.is_eager else headings.get(str(option.name), "Options")
            sections[own] += filter(None, [option.get_help_record(ctx)])
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=24)
