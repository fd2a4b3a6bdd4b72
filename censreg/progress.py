"""One progress bar for long work, whichever call started it.

Loops nest, and only the outermost is drawn, with a note on one within it. A thread does the drawing, so that the clock
runs on during a long step.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

_Step = TypeVar("_Step")

_SECONDS_BEFORE_A_BAR = 2.0
_SECONDS_BETWEEN_DRAWINGS = 0.25


@dataclass(eq=False)
class _Loop:
    name: str
    total: float | None
    unit: str
    done: float
    began: float = field(default_factory=time.monotonic)

    def advance(self, steps: float) -> None:
        self.done += steps


#: The loops that are running, outermost first.
_loops: ContextVar[list[_Loop] | None] = ContextVar("censreg_loops", default=None)


@contextmanager
def progress_bar(
    name: str, total: float | None = None, unit: str = "it", *, done: float = 0, show: bool | None = None
) -> Iterator[Callable[[float], None]]:
    """Yield a function that counts steps towards `total`, if that is known.

    By default a bar appears on a terminal or in a notebook, after two seconds. `show` makes it appear at once, or
    never; the loops inside follow suit. As a decorator it shows the time that a long call has taken.
    """
    loop = _Loop(name, total, unit, done)
    loops = _loops.get()
    if loops is not None:
        loops.append(loop)
        try:
            yield loop.advance
        finally:
            loops.remove(loop)
        return

    loops = [loop]
    token = _loops.set(loops)
    try:
        if show or (show is None and _is_watched()):
            with _drawn(loops, forced=bool(show)):
                yield loop.advance
        else:
            yield loop.advance
    finally:
        _loops.reset(token)


def tracked(steps: Sequence[_Step], name: str, unit: str = "it") -> Iterator[_Step]:
    """Yield the steps of a loop under a `progress_bar`."""
    with progress_bar(name, len(steps), unit) as advance:
        for step in steps:
            yield step
            advance(1)


def _is_watched() -> bool:
    is_terminal = getattr(sys.stderr, "isatty", None)
    return "ipykernel" in sys.modules or (is_terminal is not None and not sys.stderr.closed and is_terminal())


@contextmanager
def _drawn(loops: list[_Loop], forced: bool) -> Iterator[None]:
    finished = threading.Event()
    thread = threading.Thread(target=_draw, args=(loops, finished, forced), daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _draw(loops: list[_Loop], finished: threading.Event, forced: bool) -> None:
    if not forced and finished.wait(_SECONDS_BEFORE_A_BAR):
        return
    from tqdm.auto import tqdm

    while True:
        shown, _ = _worth_showing(loops)
        layout = None if shown.total else "{desc}: {elapsed}"
        options = {"unit": shown.unit, "bar_format": layout, "leave": False, "miniters": 0, "smoothing": 0}
        with tqdm(
            None, shown.name, shown.total, initial=shown.done, disable=False if forced else None, **options
        ) as bar:
            while not finished.wait(_SECONDS_BETWEEN_DRAWINGS) and (now := _worth_showing(loops))[0] is shown:
                bar.set_postfix_str(now[1], refresh=False)
                bar.update(shown.done - bar.n)
        if finished.is_set():
            return


def _worth_showing(loops: list[_Loop]) -> tuple[_Loop, str]:
    """Return the outermost lasting loop whose length is known, and a note on the innermost such loop within it."""
    outermost, *inner = loops
    lasting = [outermost, *(loop for loop in inner if time.monotonic() - loop.began > _SECONDS_BEFORE_A_BAR)]
    shown, *within = [loop for loop in lasting if (loop.total or 0) > 1] or [outermost]
    return shown, "".join(f"{loop.name} {loop.done / (loop.total or 1):.0%}" for loop in within[-1:])
