"""A setting of the memory allocator that suits our own processes, but not a host program."""

import ctypes
import sys

# The numbers of two options of glibc's `mallopt`, from malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_REUSED_BYTES = 30_000_000  # glibc accepts at most 32 MiB.


def keep_freed_memory() -> None:
    """Make glibc keep freed arrays for reuse. Other allocators are left as they are.

    By default it returns them to the operating system, and fetching the pages again costs a fifth
    of a study's time. The command line and the worker processes call this; the library never does.
    """
    if sys.platform != "linux":
        return
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED_BYTES)
