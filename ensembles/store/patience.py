"""Try again what a file system or an object store refused for a passing reason."""

import errno
import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# In seconds: 45 in all, which is less than a lease lasts.
_PAUSES = (0.05, 0.2, 0.75, 2, 4, 8, 10, 10, 10)
_LASTING = (FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError)
_LASTING_CODES = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG, errno.ENAMETOOLONG}
_LASTING_CODES |= {errno.ELOOP, errno.EINVAL, errno.ENOSYS}


def patiently(attempt: Callable[[], T]) -> T:
    for pause in _PAUSES:
        try:
            return attempt()
        except OSError as error:
            if not _may_pass(error, pause):
                raise
        time.sleep(pause)
    return attempt()


def _may_pass(error: OSError, pause: float) -> bool:
    if isinstance(error, PermissionError):
        # Windows says so too while another program has the file open, which is seldom for long.
        return pause < 8 if sys.platform == "win32" else False
    return not isinstance(error, _LASTING) and error.errno not in _LASTING_CODES
