"""An upload button for files of any size. Jupyter drops one message of over 10 MB, and says nothing."""

from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import traitlets
from anywidget import AnyWidget

from eqflow_companion.show.demo import SCRIPTS
from eqflow_companion.show.job import Notice

_PIECE = 2**21  # bytes


class Upload(AnyWidget):
    """Calls ``on_change`` when a file is chosen, and again when it has arrived.

    Its progress and errors show in ``notice``.
    """

    _esm = (SCRIPTS / "hosts/upload.js").read_text("utf-8")
    description = traitlets.Unicode().tag(sync=True)
    accept = traitlets.Unicode().tag(sync=True)
    disabled = traitlets.Bool().tag(sync=True)

    def __init__(
        self, description: str, notice: Notice, on_change: Callable[[], None], accept: str = ""
    ) -> None:
        super().__init__(description=description, accept=accept)
        self._folder, self._notice, self._on_change = TemporaryDirectory(), notice, on_change
        self.name, self._path, self._size, self._received = "", Path(self._folder.name), 0, 0
        self.on_msg(lambda _, message, buffers: self.receive(message, buffers))

    @property
    def file(self) -> Path:
        """The chosen file, if all of it is here."""
        if self._received < self._size:
            raise ValueError(f"{self.name} has not arrived yet. Wait for it, or upload it again.")
        return self._path

    def without_folder(self, message: str) -> str:
        """A message that names the file as its owner knows it."""
        return message.replace(str(self._path), self.name) if self.name else message

    def receive(self, message: dict[str, Any], buffers: Sequence[bytes]) -> None:
        """Take the browser's word of a new file, of its next piece, or of an error."""
        with self._notice.catching():
            if "error" in message:
                raise ValueError(f"The browser could not read {self.name}: {message['error']}")
            if "name" in message:
                self._begin(Path(message["name"]).name, message["size"])
            elif message["start"] == self._received:
                with self._path.open("ab") as file:
                    self._received += file.write(buffers[0])
            else:
                return
            if self._received < self._size:
                self._notice.tell(f"Uploading {self.name}: {self._received / self._size:.0%}")
                self.send({"start": self._received, "end": self._received + _PIECE})
            else:
                self._on_change()

    def _begin(self, name: str, size: int) -> None:
        if self.name:
            self._path.unlink(missing_ok=True)
        self.name, self._size, self._received = name, size, 0
        self._path = Path(self._folder.name, name)
        self._path.touch()
        if size:
            self._on_change()
