"""The `medhisteq` logger."""

import logging

from medhisteq.core.printable import printable


def _escape(record: logging.LogRecord) -> bool:
    record.msg, record.args = printable(record.getMessage()), ()
    return True


log = logging.getLogger("medhisteq")
log.addFilter(_escape)
