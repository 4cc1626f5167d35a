"""The entry point: prepares the process, and turns errors into messages and exit statuses."""

import io
import logging
import os
import signal
import sys
import warnings

from medhisteq.batch.workers.worker import keep_freed_memory
from medhisteq.cli.commands import commands
from medhisteq.cli.text import say
from medhisteq.core.errors import MedHistEqError, SettingsError

_INTERRUPTED = 130
# These error handlers raise on a character that the encoding lacks, as in a file name.
_RAISING_HANDLERS = ("strict", "surrogateescape")


def main() -> None:
    _prepare_process()
    try:
        # On Windows, Click would expand the patterns of options too.
        commands(prog_name="medhisteq", windows_expand_args=False)
    except MedHistEqError as error:
        _leave(f"error: {error}", 2 if isinstance(error, SettingsError) else 1)
    except OSError as error:
        _leave(f"error: {error.filename or 'medhisteq'}: {error.strerror or error}", 1)
    except MemoryError:
        _leave("error: there is not enough memory", 1)
    except _Stopped:
        _leave("interrupted; the same command will finish the job", _INTERRUPTED)


class _Stopped(BaseException):
    """Ctrl-C or a scheduler's SIGTERM. Click would swallow a KeyboardInterrupt."""


def _stop(*_: object) -> None:
    raise _Stopped


def _prepare_process() -> None:
    # Our own threads already use every core, so BLAS needs none.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    # The libraries warn of oddities that are copied unchanged. We report those that matter.
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    logging.getLogger().addHandler(logging.NullHandler())
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in _RAISING_HANDLERS:
        sys.stdout.reconfigure(errors="backslashreplace")
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):  # the last is Ctrl-Break on Windows
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), _stop)


def _leave(message: str, status: int) -> None:
    say(message)
    sys.exit(status)
