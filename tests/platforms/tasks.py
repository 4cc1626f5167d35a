"""For workers, which should import nothing else beforehand."""

import os
import sys
import time


def use_scipy(progress):
    """On Windows this import waits for any thread that reads standard input."""
    assert "scipy" not in sys.modules
    import scipy.linalg

    return round(scipy.linalg.det([[2, 0], [0, 3]]))


def work_for_long(progress):
    progress(0.5)
    time.sleep(60)


def crash(progress):
    os._exit(1)
