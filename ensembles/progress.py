"""Progress on standard error: a bar with time left on a terminal or in a notebook, else lines."""

import sys
import time
from types import TracebackType
from typing import Any, Self

_SECONDS_BETWEEN_LINES = 30


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel"))


class Progress:
    """Says nothing unless `shown`."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._bar: Any = None
        self._notebook_line: Any = None
        self.begin("", 0)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar:
            self._bar.stop()

    def say(self, sentence: str) -> None:
        if self._bar:
            self._bar.console.print(sentence, markup=False, highlight=False, soft_wrap=True)
        elif self._shown:
            print(sentence, file=sys.stderr, flush=True)

    def begin(self, stage: str, total: int) -> None:
        self._stage, self._total, self._done = stage, total, 0
        self._started = self._last_line = time.monotonic()
        if self._shown and stage and sys.stderr.isatty() and not in_notebook():
            self._bar = self._bar or _terminal_bar()
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._task = self._bar.add_task(stage, total=total or None)

    def advance(self) -> None:
        self._done += 1
        now = time.monotonic()
        if self._bar:
            self._bar.advance(self._task)
        elif self._shown and in_notebook():
            if now - self._last_line > 0.2 or self._done == self._total:
                self._show_in_notebook(now)
        elif now - self._last_line > _SECONDS_BETWEEN_LINES:
            self.say(self._line(now))

    def _line(self, now: float) -> str:
        self._last_line = now
        left = (now - self._started) * (self._total - self._done) / self._done
        return f"{self._stage}: {self._done / self._total:.0%}, about {left:.0f} s left"

    def _show_in_notebook(self, now: float) -> None:
        line = self._line(now)
        bar = f'<progress value="{self._done}" max="{self._total}"></progress> {line}'
        content = {"text/html": bar, "text/plain": line}
        if self._notebook_line:
            self._notebook_line.update(content, raw=True)
        else:
            display = sys.modules["IPython"].display.display
            self._notebook_line = display(content, raw=True, display_id=True)


def _terminal_bar() -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.start()
    return bar
