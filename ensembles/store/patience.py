"""Try again what a file system or an object store refused for a passing reason."""

import errno
import logging
import sys
import time
from collections.abc import Callable
from typing import TypeVar

from ensembles.kernel import cancellation

T = TypeVar("T")

# In seconds: 45 in all, which is less than a lease lasts. Slow attempts count towards that.
_PAUSES = (0.05, 0.2, 0.75, *[1] * 4, *[2] * 20)
_SECONDS_IN_SILENCE = 5
_LASTING = (FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError)
_LASTING_CODES = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG, errno.ENAMETOOLONG}
_LASTING_CODES |= {errno.ELOOP, errno.EINVAL, errno.ENOSYS}


def patiently(attempt: Callable[[], T]) -> T:
    began, has_said = time.monotonic(), False
    for pause in _PAUSES:
        try:
            return attempt()
        except OSError as error:
            waited = time.monotonic() - began
            if waited > sum(_PAUSES) or not _may_pass(error, pause) or cancellation.flag()[0]:
                raise
            if waited > _SECONDS_IN_SILENCE and not has_said:
                logging.getLogger("ensembles").warning("Trying again after an error: %s", error)
                has_said = True
        time.sleep(pause)
    return attempt()


def _may_pass(error: OSError, pause: float) -> bool:
    if isinstance(error, PermissionError):
        # Windows says so too while another program has the file open, which is seldom for long.
        return pause < 2 if sys.platform == "win32" else False
    return not isinstance(error, _LASTING) and error.errno not in _LASTING_CODES
