"""This module gives freed memory back to the system."""

import ctypes
import sys


def release_freed_memory() -> None:
    """Trim the heap. A compilation frees hundreds of megabytes, which glibc keeps for the threads that did it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
