"""A pad to draw on, for widgets that have a kernel."""

from base64 import b64decode
from collections.abc import Callable, Mapping

from ipywidgets import Layout, VBox

from eqflow_companion.show.demo import Demo


class Sketch(VBox):
    """A drawing pad that calls ``on_change`` after each stroke.

    Arguments:
        title: The words above it.
        inks: The names of the colours to offer, by CSS colour.
        pen: The first width of the pen, on a pad 256 pixels wide.
    """

    def __init__(
        self, title: str, inks: Mapping[str, str], pen: int, on_change: Callable[[], None]
    ) -> None:
        self.pad = Demo("sketch", {"title": title, "inks": inks, "width": pen}).widget()
        self.pad.observe(lambda _: on_change(), "value")
        super().__init__([self.pad], layout=Layout(width="290px"))

    @property
    def png(self) -> bytes:
        """The drawing, on a transparent background."""
        if not self.pad.value:
            raise ValueError("The pad is empty. Draw something on it.")
        return b64decode(self.pad.value)
