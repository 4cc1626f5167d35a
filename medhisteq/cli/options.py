"""Turn the declared options into the command's options, and group them in `--help`."""

import copy
from collections.abc import Callable, Collection
from typing import Any

import click

from medhisteq.cli.text import say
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

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Click keeps only the last value of an option that is repeated, and says nothing."""
        given = list(args)
        rest = super().parse_args(ctx, args)
        for option, values in self._all_values(ctx, given):
            if len({_meaning(option, value) for value in values}) < 2:
                continue
            if option.name == "window":
                ctx.params["window"] = "+".join(values)
            elif not (ctx.params.get("quiet") or ctx.resilient_parsing):
                say(
                    f"warning: {option.opts[0]} is given as {' and as '.join(values)}; "
                    "only the last is used"
                )
        return rest

    def _all_values(self, ctx: click.Context, args: list[str]) -> list[tuple[click.Option, Any]]:
        """Each option that takes one value, with all the values that were typed for it."""
        options = [p for p in self.params if isinstance(p, click.Option)]
        copies = list(map(copy.copy, options))
        for option in copies:
            option.multiple = not option.is_flag
        found = click.Command(self.name, params=[*copies]).make_parser(ctx).parse_args(args)[0]
        return [
            (option, found[option.name])
            for option in options
            if option.name in found and not (option.is_flag or option.multiple)
        ]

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


def _meaning(option: click.Option, text: str) -> str:
    """The same for two spellings of one value, such as tif and tiff."""
    try:
        return repr(DECLARED[str(option.name)].parse(text))
    except (KeyError, ValueError):
        return text
