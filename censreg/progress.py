"""One progress bar for long work, whichever call started it.

Loops nest. The outermost owns the bar, and the innermost that has lasted a while is named beside it. A thread draws
it, so that the clock runs on during a long step.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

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
    never; the loops inside follow suit.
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
    outer = loops[0]
    if not forced and finished.wait(_SECONDS_BEFORE_A_BAR):
        return
    from tqdm.auto import tqdm

    layout = "{desc}: {elapsed}{postfix}" if outer.total is None else None
    options = {"unit": outer.unit, "leave": False, "bar_format": layout, "miniters": 0, "smoothing": 0}
    with tqdm(
        desc=outer.name, total=outer.total, initial=outer.done, disable=False if forced else None, **options
    ) as bar:
        while not finished.wait(_SECONDS_BETWEEN_DRAWINGS):
            lasting = [x for x in loops[1:] if x.total and time.monotonic() - x.began > _SECONDS_BEFORE_A_BAR]
            bar.set_postfix_str("".join(f"{x.name} {x.done / x.total:.0%}" for x in lasting[-1:] if x.total), False)
            bar.update(outer.done - bar.n)
