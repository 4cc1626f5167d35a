"""The entry point: prepares the process, and turns errors into messages and exit statuses."""

import gc
import io
import logging
import os
import signal
import sys
import warnings

from medhisteq.cli.text import say
from medhisteq.core.errors import MedHistEqError, SettingsError

_INTERRUPTED = 130
_FAILING = ("strict", "surrogateescape")  # ways to treat a character that cannot be encoded


def main() -> None:
    _prepare_process()
    try:
        from medhisteq.cli.commands import commands  # now that collecting is rare

        # On Windows, Click would expand the patterns of options too.
        commands(prog_name="medhisteq", windows_expand_args=False, obj=_before_subcommand)
    except MedHistEqError as error:
        _leave(f"error: {error}", 2 if isinstance(error, SettingsError) else 1)
    except OSError as error:
        _leave(f"error: {error.filename or 'medhisteq'}: {error.strerror or error}", 1)
    except MemoryError:
        _leave("error: there is not enough memory", 1)
    except _Stopped:
        _leave("interrupted; the same command will finish the job", _INTERRUPTED)
    finally:
        gc.freeze()  # spares the interpreter a last collection


class _Stopped(BaseException):
    """Ctrl-C or a scheduler's SIGTERM. Click would swallow a KeyboardInterrupt."""


def _stop(*_: object) -> None:
    raise _Stopped


def _prepare_process() -> None:
    # No BLAS is used, and starting its threads is a third of NumPy's import time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    # The libraries remark on oddities that are carried; whatever matters is reported by us.
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    logging.getLogger().addHandler(logging.NullHandler())
    logging.getLogger("medhisteq").addHandler(logging.StreamHandler())
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in _FAILING:
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that its code page lacks
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):  # the last is Ctrl-Break on Windows
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), _stop)


def _before_subcommand() -> None:
    from medhisteq.cli.tuning import tune_process

    tune_process()
    gc.freeze()  # what is imported stays, so no collection need look at it


def _leave(message: str, status: int) -> None:
    say(message)
    sys.exit(status)
