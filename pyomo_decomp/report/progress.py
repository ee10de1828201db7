"""The table that `tee=True` shows: redrawn in place on a terminal, plain lines anywhere else."""

from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, TextIO

from pyomo_decomp.report.wording import figure
from pyomo_decomp.strategies.driver import Record

_WIDTHS = {"iteration": 9, "phase": 11, "bound": 17, "objective": 17, "gap": 8, "seconds": 8}
LIVE_ROWS = 15


class Progress(ExitStack):
    def __init__(self, streams: Sequence[TextIO]) -> None:
        super().__init__()
        self._streams = streams
        self._terminal = next((stream for stream in streams if _is_terminal(stream)), None)
        self._live: Any = None
        self._rows: deque[list[str]] = deque(maxlen=LIVE_ROWS)

    def say(self, text: str) -> None:
        """Print a line of its own, which ends the table so far."""
        self.close()
        self._live = None
        self._rows.clear()
        for stream in self._streams:
            print_escaped(text, stream)

    def show(self, record: Record) -> None:
        gap = "-" if record.estimated_gap is None else f"~{record.estimated_gap:.1e}"
        gap = gap if record.gap is None else f"{record.gap:.1e}"
        figures = figure(record.bound), figure(record.objective), gap, f"{record.seconds:.2f}"
        row = [str(record.iteration), record.phase, *figures]
        for cells in [row] if self._rows else [list(_WIDTHS), row]:
            line = " ".join(cell.rjust(width) for cell, width in zip(cells, _WIDTHS.values(), strict=True))
            for stream in self._streams:
                if stream is not self._terminal:
                    print(line, file=stream, flush=True)
        self._rows.append(row)
        if self._terminal is not None:
            self._redraw()

    def _redraw(self) -> None:
        from rich.box import SIMPLE_HEAD
        from rich.console import Console
        from rich.live import Live
        from rich.table import Column, Table

        table = Table(*(Column(name, justify="right") for name in _WIDTHS), box=SIMPLE_HEAD)
        for row in self._rows:
            table.add_row(*row)
        if self._live is None:
            self._live = self.enter_context(Live(console=Console(file=self._terminal), auto_refresh=False))
        self._live.update(table, refresh=True)


def print_escaped(text: str, stream: TextIO) -> None:
    """Print a line with escapes for letters that the stream's encoding lacks, without reconfiguring the stream."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _is_terminal(stream: TextIO) -> bool:
    return hasattr(stream, "isatty") and stream.isatty()
