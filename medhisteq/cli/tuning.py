"""What speeds up the command's own process, and would be rude in a caller's."""

import ctypes
import sys

from medhisteq.batch.workers.processes import allow_forking

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


def tune_process() -> None:
    allow_forking()
    _keep_freed_memory()
    sys.meta_path.insert(0, _NibabelWithoutPydicom())


def _keep_freed_memory() -> None:
    """glibc would give each block's memory back, and then fault on each page of the next."""
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_MMAP_THRESHOLD, 32 << 20)
        set_option(_M_TRIM_THRESHOLD, 64 << 20)


class _NibabelWithoutPydicom:
    """nibabel imports pydicom if it can, which triples its time, for extensions that stay bytes."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        nibabel = sys.modules.get("nibabel") if name == "pydicom" else None
        if nibabel and not hasattr(nibabel, "Nifti1Image"):  # it is being imported
            raise ModuleNotFoundError(name=name)
