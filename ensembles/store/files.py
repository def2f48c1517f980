"""The files of a results folder: on disk, in an object store, or in memory.

Every write replaces a whole file at once, so a reader sees the old bytes or the new.
"""

import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from ensembles.errors import ExperimentError

# The folder for the lock, the list of files written, and files not yet in place.
PRIVATE = ".ensembles"


class Files(ABC):
    """Keys are paths with slashes, relative to the folder."""

    location: str

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """The contents, or None where there is no such file."""

    @abstractmethod
    def write(self, key: str, data: bytes) -> None: ...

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
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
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
        folder = self.root / key
        return [path.name for path in folder.iterdir()] if folder.is_dir() else []

    def remove(self, key: str) -> None:
        path = self.root / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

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
        self.location = url.rstrip("/")

    @property
    def _system(self) -> Any:
        import fsspec

        return fsspec.filesystem(urlsplit(self.location).scheme, use_listings_cache=False)

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self._system.cat_file(self.address(key)))
        except FileNotFoundError:
            return None

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        nowhere = [None] * len(keys)
        addresses = [self.address(key) for key in keys]
        results = self._system.cat_ranges(addresses, nowhere, nowhere, on_error="return")
        for result in results:
            if isinstance(result, Exception) and not isinstance(result, FileNotFoundError):
                raise result
        return [None if isinstance(result, Exception) else result for result in results]

    def write(self, key: str, data: bytes) -> None:
        self._system.pipe_file(self.address(key), data)

    def names(self, key: str = "") -> list[str]:
        try:
            found = self._system.ls(self.address(key).rstrip("/") + "/", detail=False)
        except FileNotFoundError:
            return []
        return [name for path in found if (name := path.rpartition("/")[2])]

    def remove(self, key: str) -> None:
        if found := self._system.find(self.address(key)):
            self._system.rm(found)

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
