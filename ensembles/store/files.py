"""The files of a results folder: on disk, in an object store, or in memory.

Every write replaces a whole file at once, so a reader sees the old bytes or the new.
"""

import errno
import os
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from ensembles.errors import ExperimentError
from ensembles.store.patience import patiently

T = TypeVar("T")

# The folder for the lock, the list of files written, and files not yet in place.
PRIVATE = ".ensembles"
_SECONDS_TO_SETTLE = 2


class Files(ABC):
    """Keys are paths with slashes, relative to the folder."""

    location: str

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """The contents, or None where there is no such file."""

    @abstractmethod
    def write(self, key: str, data: bytes) -> None: ...

    @abstractmethod
    def create(self, key: str, data: bytes) -> None:
        """Write a file unless it exists. Of several who try at once, only one does."""

    @abstractmethod
    def names(self, key: str = "") -> list[str]:
        """What a folder holds; nothing if it does not exist."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file or a whole folder, if it is there."""

    @abstractmethod
    def zarr_store(self, key: str) -> Any:
        """A folder as a read-only zarr store."""

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        return [self.read(key) for key in keys]

    def free_bytes(self) -> float:
        return float("inf")

    def address(self, key: str) -> str:
        """How a user would name one of the files."""
        return f"{self.location.rstrip('/')}/{key}"


class LocalFiles(Files):
    def __init__(self, path: Path) -> None:
        self.location = str(path)
        # Workers have working directories of their own.
        self.root = path.expanduser().absolute()

    def read(self, key: str) -> bytes | None:
        return patiently(lambda: self._read(self.root / key))

    def _read(self, path: Path) -> bytes | None:
        try:
            return path.read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except PermissionError:
            # That is Windows' word for reading a folder.
            if path.is_dir():
                return None
            raise

    def write(self, key: str, data: bytes) -> None:
        patiently(lambda: self._write(key, data))

    def create(self, key: str, data: bytes) -> None:
        (self.root / key).parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            patiently(lambda: (self.root / key).touch(exist_ok=False))
            self.write(key, data)

    def _write(self, key: str, data: bytes) -> None:
        target, staged = self.root / key, self.root / PRIVATE / "staging" / uuid.uuid4().hex
        try:
            try:
                staged.write_bytes(data)
                staged.replace(target)
            except FileNotFoundError:
                for folder in (staged.parent, target.parent):
                    folder.mkdir(parents=True, exist_ok=True)
                staged.write_bytes(data)
                staged.replace(target)
        except OSError:
            with suppress(OSError):
                staged.unlink()
            raise

    def names(self, key: str = "") -> list[str]:
        # A large store has 100,000s of files, and a Path for each would take seconds.
        folder = self.root / key
        return patiently(lambda: os.listdir(folder) if folder.is_dir() else [])  # noqa: PTH208

    def remove(self, key: str) -> None:
        path = self.root / key
        if path.is_dir() and not path.is_symlink():
            patiently(lambda: shutil.rmtree(path))
        else:
            patiently(lambda: path.unlink(missing_ok=True))

    def zarr_store(self, key: str) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.root / key, read_only=True)

    def free_bytes(self) -> float:
        return shutil.disk_usage(
            next(p for p in (self.root, *self.root.parents) if p.exists())
        ).free


class RemoteFiles(Files):
    """Credentials come from each process's own environment; they are never sent or stored."""

    def __init__(self, url: str) -> None:
        self.location, self._has_answered = url.rstrip("/"), False

    def _ask(self, request: Callable[[Any], T]) -> T:
        """Any failure is an OSError. Patience is for a store that has answered before."""
        import fsspec

        def attempt() -> T:
            try:
                scheme = urlsplit(self.location).scheme
                system = fsspec.filesystem(scheme, use_listings_cache=False)
                # s3fs's retries would multiply with botocore's and ours into minutes.
                system.retries = 1
                return request(system)
            except (OSError, ImportError):
                raise
            except Exception as error:
                raise ConnectionError(f"{self.location}: {error}") from error

        answer = patiently(attempt) if self._has_answered else attempt()
        self._has_answered = True
        return answer

    def read(self, key: str) -> bytes | None:
        return self.read_many([key])[0]

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        def request(system: Any) -> list[bytes | None]:
            addresses, nowhere = [self.address(key) for key in keys], [None] * len(keys)
            results = system.cat_ranges(addresses, nowhere, nowhere, on_error="return")
            for result in results:
                if isinstance(result, Exception) and not isinstance(result, FileNotFoundError):
                    raise result
            return [None if isinstance(result, Exception) else bytes(result) for result in results]

        return self._ask(request)

    def write(self, key: str, data: bytes) -> None:
        self._ask(lambda system: system.pipe_file(self.address(key), data))

    def create(self, key: str, data: bytes) -> None:
        try:
            self._ask(lambda system: system.pipe_file(self.address(key), data, mode="create"))
        except FileExistsError:
            pass
        except OSError as error:
            if error.errno != errno.ENOSYS:
                raise
            # A provider without conditional writes. Those who try at once will read the same one.
            if self.read(key) is None:
                self.write(key, data)
                time.sleep(_SECONDS_TO_SETTLE)

    def names(self, key: str = "") -> list[str]:
        folder = self.address(key).rstrip("/") + "/"
        try:
            found = self._ask(lambda system: system.ls(folder, detail=False))
        except FileNotFoundError:
            return []
        return [name for path in found if (name := path.rpartition("/")[2])]

    def remove(self, key: str) -> None:
        if found := self._ask(lambda system: system.find(self.address(key))):
            self._ask(lambda system: system.rm(found))

    def zarr_store(self, key: str) -> Any:
        from zarr.storage import FsspecStore

        options = {"use_listings_cache": False}
        return FsspecStore.from_url(self.address(key), storage_options=options, read_only=True)


class MemoryFiles(Files):
    def __init__(self) -> None:
        self.location = "memory"
        self.contents: dict[str, bytes] = {}

    def read(self, key: str) -> bytes | None:
        return self.contents.get(key)

    def write(self, key: str, data: bytes) -> None:
        self.contents[key] = data

    def create(self, key: str, data: bytes) -> None:
        self.contents.setdefault(key, data)

    def _under(self, key: str) -> list[str]:
        prefix = f"{key}/" if key else ""
        return [
            name.removeprefix(prefix) for name in list(self.contents) if name.startswith(prefix)
        ]

    def names(self, key: str = "") -> list[str]:
        return list({name.partition("/")[0] for name in self._under(key)})

    def remove(self, key: str) -> None:
        for name in [key, *(f"{key}/{name}" for name in self._under(key))]:
            self.contents.pop(name, None)

    def zarr_store(self, key: str) -> Any:
        from zarr.core.buffer.cpu import Buffer
        from zarr.storage import MemoryStore

        buffers = {n: Buffer.from_bytes(self.contents[f"{key}/{n}"]) for n in self._under(key)}
        return MemoryStore(dict(buffers), read_only=True)

    def free_bytes(self) -> float:
        # The results are held twice while they are unpacked.
        return physical_memory() / 3


def physical_memory() -> float:
    """Bytes of memory in this machine; 16 GiB is assumed where the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 16 * 2**30


def files_at(place: str | os.PathLike[str]) -> Files:
    """The files of a folder or of a URL such as s3://bucket/name."""
    text = os.fspath(place)
    if "://" not in text:
        return LocalFiles(Path(text))
    url = urlsplit(text)
    if url.scheme == "file":
        from urllib.request import url2pathname  # Slow to import.

        # zarr would give a file:// URL a store whose writes are not atomic.
        return LocalFiles(Path(url2pathname(url.path)))
    if "@" in text or url.query:
        raise ExperimentError("give credentials through the environment, not in the URL", "--out")
    import fsspec

    try:
        fsspec.get_filesystem_class(url.scheme)
    except ImportError as error:
        advice = "; install the s3 extra: pip install '.[s3]'" if url.scheme == "s3" else ""
        raise ExperimentError(f"{error}{advice}", source=text) from None
    except ValueError:
        raise ExperimentError(f"unknown kind of URL {url.scheme!r}", source=text) from None
    return RemoteFiles(text)
