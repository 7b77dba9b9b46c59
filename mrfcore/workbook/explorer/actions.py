"""Running what the user asks for, one thing at a time, and saying how it went."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import ipywidgets as widgets

Action = Callable[[], str]
_FILTERS = threading.Lock()  # Python's warning filters are shared by all threads


def alert(text: str) -> str:
    """`text` as HTML that stands out."""
    return f'<b style="color: var(--jp-error-color1, #d32f2f)">{escape(text)}</b>'


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Add the block's warnings to `notes`, since a widget has nowhere to print them."""
    with _FILTERS, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        finally:
            notes += [str(w.message) for w in caught if issubclass(w.category, UserWarning)]


class Runner:
    """Turns actions into event handlers. An action returns its outcome, for `status`.

    It may add warnings to `notes`. A long one runs in a thread, so that the kernel is free to hear
    the stop button, and the `controls` are disabled meanwhile. It has to watch `stopping`.
    """

    def __init__(self) -> None:
        self.controls: list[Any] = []
        self.notes: list[str] = []
        self.status = widgets.HTML("Ready.")
        self.progress = widgets.IntProgress(layout={"visibility": "hidden", "width": "140px"})
        self.stop_button = widgets.Button(
            description="Stop", disabled=True, layout={"width": "80px"}
        )
        self.stop_button.on_click(self._stop)
        self.stopping, self._busy = threading.Event(), threading.Lock()
        self._thread: threading.Thread | None = None

    def handler(self, action: Action, *, long: bool = False) -> Callable[[Any], None]:
        """Events that come during another action, as when that one moves a slider, are dropped."""

        def handle(_: Any) -> None:
            if not self._busy.acquire(blocking=False):
                return
            self.notes, self.status.value = [], "Working..."
            if not long:
                return self._run(action, long)
            self.stopping.clear()
            self._show_running(True)
            self._thread = threading.Thread(target=self._run, args=(action, long), daemon=True)
            self._thread.start()

        return handle

    def report(self, text: str, done: int, total: int) -> None:
        """Show how far a long action has come."""
        self.progress.max, self.progress.value = total, done
        if not self.stopping.is_set():
            self.status.value = escape(text)

    def wait(self) -> None:
        """Return once no long action is running."""
        if self._thread is not None:
            self._thread.join()

    def _run(self, action: Action, long: bool) -> None:
        outcome = "Interrupted."
        try:
            outcome = escape(action())
        except (ValueError, OSError) as error:
            outcome = alert(str(error))
        except Exception as error:  # a widget would swallow it
            outcome = alert(f"{type(error).__name__}: {error}")
        finally:
            notes = (f"<b>Warning:</b> {escape(note)}" for note in dict.fromkeys(self.notes))
            if long:
                self._show_running(False)
            self.status.value = "<br>".join([outcome, *notes])
            self._busy.release()

    def _stop(self, _: Any) -> None:
        if not self.stop_button.disabled:
            self.status.value = "Stopping..."
            self.stopping.set()

    def _show_running(self, running: bool) -> None:
        self.stop_button.disabled, self.progress.value = not running, 0
        self.stop_button.button_style = "danger" if running else ""
        self.progress.layout.visibility = "visible" if running else "hidden"
        for control in self.controls:
            control.disabled = running
