"""Which line of which file gave a key its value, once models and overrides are merged."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

from ensembles.errors import ExperimentError, KeyPath, Line, NamedText
from ensembles.experiment.outline import Entry, outline
from ensembles.experiment.reading import Document
from ensembles.experiment.syntax import canonical


class Origin(NamedText):
    """The name of an experiment, which knows its files: its own first, then those of its models.

    `settings` are tables whose values replace those of the files.
    """

    documents: Sequence[Document]
    settings: Sequence[Mapping[str, Any]]

    def __new__(
        cls,
        name: str,
        documents: Sequence[Document] = (),
        settings: Sequence[Mapping[str, Any]] = (),
    ) -> Self:
        origin = super().__new__(cls, name)
        origin.documents, origin.settings = documents, settings
        return origin

    def line_of(self, error: ExperimentError) -> Line | None:
        paths = [_spelled(error.path)] if error.path else self._paths_named(error.key)
        # A lone value may stand for a list of one.
        if error.path[-1:] == (0,) and paths[0] not in self._entries:
            paths = [paths[0][:-1]]
        if len(paths) != 1 or (path := paths[0]) not in self._entries:
            return None
        document, entry = self._entries[path]
        number = entry.line
        if error.mark:
            inside = (e for own, (_, e) in self._entries.items() if own[: len(path)] == path)
            number = next(filter(None, (e.line_in(*error.mark) for e in inside)), number)
        return document.line(number, is_named=document.name != self)

    def _paths_named(self, key: str) -> list[KeyPath]:
        """A quoted key may hold a dot, so the dots of `key` do not tell its parts."""
        dotted = ".".join(map(canonical, key.split(".")))
        return [path for path in self._entries if ".".join(map(str, path)) == dotted]

    @cached_property
    def _entries(self) -> dict[KeyPath, tuple[Document, Entry]]:
        entries: dict[KeyPath, tuple[Document, Entry]] = {}
        for document in reversed(self.documents):
            own = outline(document.toml)
            entries = {path: at for path, at in entries.items() if _replaced_with(path) not in own}
            entries |= {path: (document, entry) for path, entry in own.items()}
        for changed in (path for setting in self.settings for path in _leaves(setting)):
            # A table that holds the changed key is no longer as the file has it, either.
            entries = {
                path: at
                for path, at in entries.items()
                if path[: len(changed)] != changed[: len(path)]
            }
        return entries


def _replaced_with(path: KeyPath) -> KeyPath:
    """A file replaces the tables of its model key by key, but [noise] whole."""
    return path[: 1 if path[0] == "noise" else 2]


def _spelled(path: KeyPath) -> KeyPath:
    return tuple(canonical(part) if isinstance(part, str) else part for part in path)


def _leaves(table: Mapping[str, Any]) -> Iterator[KeyPath]:
    for key, value in table.items():
        inner = _leaves(value) if isinstance(value, dict) and value else [()]
        yield from ((canonical(key), *path) for path in inner)
