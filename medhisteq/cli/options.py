"""Turn the fields of `Settings` into the command's options."""

from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any

import click

from medhisteq.core.options.parsing import patterns
from medhisteq.core.options.settings import Settings, flag

Command = Callable[..., Any]


def with_settings(*names: Collection[str]) -> Callable[[Command], Command]:
    """Values reach `Settings` as the text that was typed, and it alone judges them."""

    def decorate(command: Command) -> Command:
        for option in reversed(fields(Settings)):
            if any(option.name in group for group in names):
                metavar = option.metadata["metavar"]
                kind = {"metavar": metavar} if metavar else {"is_flag": True}
                kind["multiple"] = option.metadata["parse"] is patterns
                command = click.option(flag(option.name), help=option.metadata["help"], **kind)(
                    command
                )
        return command

    return decorate
