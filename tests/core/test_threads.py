import threading

import numpy as np

from medhisteq import clahe, equalize
from medhisteq.core.threads import in_order, in_shares, thread_pool


def test_shares_do_not_wait_for_threads_that_have_other_work():
    released = threading.Event()
    with thread_pool(2):
        busy = in_order(lambda index: index == 0 or released.wait(10), range(4))
        next(busy)
        shares = in_shares(lambda share: range(8)[share], 8, 8, smallest=1)
        released.set()
        assert all(busy)
    assert [index for share in shares for index in share] == list(range(8))


def test_no_thread_outlives_a_call(rng):
    image, before = rng.integers(4096, size=(1500, 1500), dtype=np.uint16), threading.enumerate()
    for function in (equalize, clahe):
        function(image, workers=3)
        assert set(threading.enumerate()) <= set(before)
