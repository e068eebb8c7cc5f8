"""Long work behind a button, for widgets that have a kernel."""

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from html import escape

from ipywidgets import HTML, Button, FloatProgress, HBox, Layout, VBox, Widget

from eqflow_core.runtime import watched_by

_SECONDS_BETWEEN_REPORTS = 0.2
_SECONDS_OF_GRACE = 0.5  # for the work to reach a step that reports, and stop there


def row(*children: Widget) -> HBox:
    """Controls side by side, which wrap in a narrow window."""
    return HBox(children, layout=Layout(flex_flow="row wrap", align_items="center"))


class Notice(HTML):
    """A line of news, or an error. Jupyter would otherwise hide a callback's error in its log."""

    def tell(self, news: str) -> None:
        """Show plain text."""
        self.value = f'<div role="status" style="line-height:1.5">{escape(news)}</div>'

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Show any error from the block, or from the decorated callback, and carry on."""
        try:
            yield
        except Exception as error:
            kind = "Error" if isinstance(error, ValueError) else type(error).__name__
            look = "line-height:1.5;border-left:4px solid #D55E00;padding-left:.6em"
            self.value = f'<div role="alert" style="{look}">{kind}: {escape(str(error))}</div>'


class _Stopped(BaseException):
    """Not an ``Exception``, so that the work cannot swallow it."""


def _interrupt(thread: threading.Thread) -> None:
    """Stop a thread as Ctrl-C would, at a moment when it is in our mathematics and holds no lock."""
    thread.join(_SECONDS_OF_GRACE)
    while thread.is_alive() and (frame := sys._current_frames().get(thread.ident or 0)):
        module, function = frame.f_globals.get("__name__", ""), frame.f_code.co_name
        if module.startswith(("eqflow_core.", "eqflow_fit.")) and function != "<module>":
            stopped = ctypes.py_object(_Stopped)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), stopped)
            return
        thread.join(0.01)


class Job(VBox):
    """A button that runs ``work`` in a thread, with a progress bar, a stop button and a notice.

    The package's long loops report here by themselves, and stop at their next step.

    Arguments:
        action: The words on the button.
        work: Does the work, and returns a sentence about the result.
        show_losses: Is given the losses of the current stage, a few times a second.
        inputs: Controls that are locked meanwhile, so that they describe the result.
    """

    def __init__(
        self,
        action: str,
        work: Callable[[], str],
        show_losses: Callable[[str, list[float]], None] | None = None,
        inputs: Sequence[Widget] = (),
    ) -> None:
        self.start_button = Button(description=action, button_style="primary")
        self.stop_button = Button(description="Stop", disabled=True)
        self.bar, self.notice = FloatProgress(max=1), Notice()
        super().__init__([row(self.start_button, self.stop_button, self.bar), self.notice])
        self._work, self._show_losses, self._inputs = work, show_losses, inputs
        self._thread = threading.Thread()  # never started
        self._stopping = threading.Event()
        self._stage, self._reported = "", 0.0
        self._losses: list[float] = []
        self.start_button.on_click(lambda _: self.start())
        self.stop_button.on_click(lambda _: self.stop())

    def start(self) -> None:
        """Begin the work, unless it is under way, and return at once."""
        if self._thread.is_alive():
            return
        self._stopping.clear()
        self._lock(True)
        self.bar.value, self._losses = 0, []
        self.notice.tell("Working…")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """End the work at its next step, or wherever it is if no step comes soon."""
        if self._thread.is_alive() and not self._stopping.is_set():
            self.notice.tell("Stopping…")
            self._stopping.set()
            threading.Thread(target=_interrupt, args=[self._thread], daemon=True).start()

    def forget(self) -> None:
        """End any work, and clear its news, because its inputs have changed."""
        was_working = self._thread.is_alive()
        self.stop()
        self.wait()
        self.bar.value, self.notice.value = 0, ""
        if was_working:
            action = self.start_button.description
            self.notice.tell(f"Stopped, since its input changed. Press {action} again.")

    def wait(self) -> None:
        """Block until the work has ended."""
        if self._thread.is_alive():
            self._thread.join()

    def on_step(self, label: str | None, done: int, total: int) -> None:
        """Move the bar, or end the work if Stop was pressed."""
        if self._stopping.is_set():
            raise _Stopped
        if label is None:
            return
        if label != self._stage:
            self._stage, self._losses, self._reported = label, [], 0.0
        if time.monotonic() - self._reported > _SECONDS_BETWEEN_REPORTS:
            self._reported, self.bar.value = time.monotonic(), done / total
            self.notice.tell(f"{label[:1].upper()}{label[1:]}: step {done + 1:,} of {total:,}")
            self._draw_losses()

    def on_loss(self, loss: float) -> None:
        """Add a point to the current stage's losses."""
        self._losses.append(loss)

    def _lock(self, working: bool) -> None:
        for control in (self.start_button, *self._inputs):
            control.disabled = working
        self.stop_button.disabled = not working

    def _draw_losses(self) -> None:
        if self._show_losses and self._losses:
            self._show_losses(self._stage, self._losses)

    def _run(self) -> None:
        outcome = 0
        try:
            with self.notice.catching(), watched_by(self):
                news = self._work()
                self._draw_losses()
                self.notice.tell(news)
                outcome = 1
        except _Stopped:
            self.notice.tell("Stopped.")
        self.bar.value, self._stage = outcome, ""
        self._lock(False)
