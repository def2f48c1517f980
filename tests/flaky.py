"""A file system with passing faults, for this process or a worker's."""

import errno
import zlib

from ensembles.store.files import LocalFiles


def fail_some_writes_once(set_attribute):
    """One file in ten. Gives the set of those that have failed."""
    write = LocalFiles._write

    def flaky(files, key, data):
        if zlib.crc32(key.encode()) % 10 == 0 and key not in flaky.failed:
            flaky.failed.add(key)
            raise OSError(errno.EIO, "Input/output error")
        write(files, key, data)

    flaky.failed = set()
    set_attribute(LocalFiles, "_write", flaky)
    return flaky.failed
