"""What the two widgets that train models share."""

from collections.abc import Callable
from html import escape

from ipywidgets import HTML, Layout, VBox, Widget
from PIL.Image import Image

from eqflow_companion.show import embed
from eqflow_companion.show.demo import Demo
from eqflow_companion.show.job import Job, Notice, row
from eqflow_companion.show.loss_curve import LossCurve


class Studio(VBox):
    """Controls, a preview, a button that trains, its loss curve, and a demo of the result."""

    def __init__(
        self, action: str, work: Callable[[], str], controls: list[Widget], notice: Notice
    ) -> None:
        self.preview, self.notice, self.curve = HTML(), notice, LossCurve()
        self.job = Job(action, work, self.curve.show, controls)
        self.source, self.result = VBox(), VBox()
        # The curve comes after the buttons, so that Stop does not move when it appears.
        parts = [row(*controls), row(self.source, self.preview), self.notice, self.job, self.curve]
        super().__init__([*parts, self.result], layout=Layout(max_width="860px"))

    def refresh(self, draw: Callable[[], tuple[Image, str]]) -> None:
        """Show a picture and its description as the preview, or else what went wrong."""
        self.job.forget()
        self.curve.value = ""
        with self.preview.hold_sync(), self.notice.catching():
            self.preview.value = ""
            picture, description = draw()
            self.preview.value = embed.image_tag(picture, description)
            self.notice.tell(description)

    def present(self, demo: Demo, name: str) -> None:
        """Replace the last result. Its ``name`` stays with it when the controls move on."""
        heading = HTML(f"<b>{escape(name)}</b>")
        old, self.result.children = self.result.children, [heading, demo.widget()]
        for widget in old:
            widget.close()
