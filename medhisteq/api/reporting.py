"""How Python's callers hear of errors and warnings: with options spelt as arguments.

A function gives its warnings through `warnings`, whatever kind of input it was given. Only those
that return a `Report` put them there and in the log instead, so that no filter can lose the report.
"""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterable
from functools import wraps
from typing import ParamSpec, TypeVar

from medhisteq.core.errors import MedHistEqError, MedHistEqWarning
from medhisteq.core.options.spelling import in_python
from medhisteq.core.printable import printable

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_logger = logging.getLogger("medhisteq")


def public(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Respell the options in the errors that `function` raises."""

    @wraps(function)
    def respelling(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except MedHistEqError as error:
            error.args = (in_python(str(error)),)
            raise

    return respelling


def warn(found: Iterable[MedHistEqWarning]) -> None:
    """Give each warning once, at the line from which medhisteq was called."""
    for warning in dict.fromkeys(found):
        respelt = MedHistEqWarning(warning.code, printable(in_python(str(warning))))
        warnings.warn(respelt, stacklevel=_depth_of_caller())


def log(level: int, text: str, code: str = "") -> None:
    _logger.log(level, "%s", printable(in_python(text)), extra={"code": code})


def log_warning(warning: MedHistEqWarning) -> None:
    log(logging.WARNING, str(warning), code=warning.code)


def _depth_of_caller() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("medhisteq."):
        frame, depth = frame.f_back, depth + 1
    return depth
