"""Progress on standard error: a bar in a terminal, and plain lines in a log or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Advance: TypeAlias = Callable[[int, str], None]  # Takes the work just done, and a note on where things stand.


@contextmanager
def reporting(shown: bool, title: str, total: int) -> Iterator[Advance]:
    if not shown:
        yield lambda count, note: None
    elif sys.stderr.isatty():
        from rich import console, progress

        columns = (
            progress.SpinnerColumn(),
            progress.TextColumn(title, markup=False),
            progress.BarColumn(20),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
        )
        with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
            task = bar.add_task("compiling", total=total)
            yield lambda count, note: bar.update(task, advance=count, description=note)
    else:
        done = 0

        def advance(count: int, note: str) -> None:
            nonlocal done
            done += count
            print(f"{title} {done}/{total}: {note}", file=sys.stderr, flush=True)

        advance(0, "compiling")
        yield advance
