"""Output, progress and exit codes. Users' text is never read as markup."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from batchline.flows.report.words import amount

if TYPE_CHECKING:
    from batchline.pipeline_model.outcome import Progress

MOST_PROBLEMS = 200
LOG_EVERY = 10.0  # seconds between progress lines where they cannot be redrawn


def _console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    width = None if stream.isatty() else 200
    return Console(file=stream, markup=False, highlight=False, emoji=False, width=width)


def _printable(text: object) -> str:
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


def say(text: str, style: str = "") -> None:
    """Print to standard output, with no markup."""
    _console().print(_printable(text), style=style, soft_wrap=True)


def note(text: str) -> None:
    """Print to standard error, which leaves the output to JSON."""
    _console(stderr=True).print(_printable(text), soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    """Note each warning."""
    for warning in warnings:
        note(f"Warning: {warning}")


def print_json(document: Any) -> None:
    """Print one JSON document."""
    sys.stdout.write(json.dumps(document, indent=2, allow_nan=False) + "\n")
    sys.stdout.flush()


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A header that starts with > is a column of figures."""
    table = Table(
        box=box.SIMPLE_HEAD,
        title=Text(_printable(title), "bold"),
        title_justify="left",
        pad_edge=False,
        show_header=any(name.lstrip(">") for name in header),
    )
    for name in header:
        table.add_column(
            Text(name.lstrip(">")),
            justify="right" if name.startswith(">") else "left",
            overflow="fold",
        )
    for row in rows:
        table.add_row(
            *(Text(amount(c) if isinstance(c, float | None) else _printable(c)) for c in row)
        )
    _console().print(table)


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Redraw one line on a terminal, and do nothing elsewhere."""
    console = _console(stderr=True)
    if not console.is_terminal:
        yield lambda text: None
        return
    with console.status("Working") as status:
        yield lambda text: status.update(Text(text))


@contextmanager
def solve_progress() -> Iterator[None]:
    """Show the search's progress while it runs."""
    from batchline.flows.days.solving import on_progress

    logged = 0.0

    def show(progress: Progress) -> None:
        nonlocal logged
        text = f"Solving: {progress.seconds:.0f} s"
        if progress.share_done is not None:
            text += f", {progress.share_done:.0%} of the effort"
        if progress.cost is not None:
            text += f", best cost {amount(progress.cost)}, gap {progress.gap:.2%}"
        redraw(text)
        if not sys.stderr.isatty() and progress.seconds // LOG_EVERY > logged // LOG_EVERY:
            note(text)
        logged = progress.seconds

    with status_line() as redraw:
        token = on_progress.set(show)
        try:
            yield
        finally:
            on_progress.reset(token)


@contextmanager
def exit_codes(as_json: bool) -> Iterator[None]:
    """Turn an error into its message and exit code, without a traceback."""
    try:
        yield
    except (typer.Exit, typer.BadParameter, BrokenPipeError):
        raise
    except Exception as error:
        from batchline.flows.failures import described

        code, document = described(error)
        if code == 1 and os.environ.get("BATCHLINE_TRACEBACK"):
            raise
        lines = str(error).splitlines() or [repr(error)]
        if len(lines) > MOST_PROBLEMS:
            lines[MOST_PROBLEMS:] = [
                f"… and {len(lines) - MOST_PROBLEMS:,} more. --json lists them all."
            ]
        if code == 1:
            lines.append(f"({document['error']}. Set BATCHLINE_TRACEBACK=1 to see where.)")
        note("\n".join(lines))
        if as_json:
            print_json({**document, "message": "\n".join(lines)})
        raise typer.Exit(code) from None
