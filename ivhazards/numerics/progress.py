"""A progress bar for a loop that turns out to be long."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from time import monotonic
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_DELAY = 2.0  # seconds


def interactive() -> bool:
    """Whether someone is watching, in a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A function to call with the amount done so far. The bar is cleared at the end."""
    began = monotonic()
    bar: Any = None

    def reach(done: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(done - bar.n)
        elif monotonic() - began >= _DELAY and interactive():
            # Most fits are quick, so they needn't wait for this import.
            from tqdm import tqdm

            bar = stack.enter_context(tqdm(desc=label, total=total, initial=done, leave=False))

    with ExitStack() as stack:
        yield reach


def tracked(items: Iterable[_Item], label: str) -> Iterator[_Item]:
    """The items, with a bar if the work on them takes long."""
    listed = list(items)
    with progress(label, len(listed)) as reach:
        for done, item in enumerate(listed):
            reach(done)
            yield item
