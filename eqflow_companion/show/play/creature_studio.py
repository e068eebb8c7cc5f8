"""Pick, upload or draw a creature, and bring it to life."""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
from ipywidgets import Dropdown
from matplotlib.figure import Figure
from PIL import Image

from eqflow_companion.chapters.life import on_compact_network
from eqflow_companion.chapters.wording import title
from eqflow_companion.life.pictures import read_creature
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached
from eqflow_companion.protocols.models import Weights
from eqflow_companion.protocols.networks import creature_weights
from eqflow_companion.show import creatures, plots, style
from eqflow_companion.show.job import Notice
from eqflow_companion.show.play.images import POND, life_demo
from eqflow_companion.show.play.studio import Studio
from eqflow_companion.show.sketch import Sketch
from eqflow_companion.show.upload import Upload
from eqflow_core.data import BODY, TARGETS, Creature, draw_target, scatter

DRAWN, UPLOADED = "your_drawing", "your_picture"
_INKS = {style.RED: "Red", style.BLUE: "Blue", style.GREEN: "Green", "#1A1A1A": "Black"}


def _read(name: str, content: bytes) -> Creature:
    with TemporaryDirectory() as folder:
        path = Path(folder, "picture")
        path.write_bytes(content)
        try:
            return read_creature(path)
        except ValueError as error:
            raise ValueError(str(error).replace(str(path), name)) from None


class CreatureStudio(Studio):
    """The training of ``eqflow life`` behind a button. Its models are kept in the store."""

    def __init__(self, study: Study) -> None:
        self.study = study
        options = [(title(name), name) for name in (*TARGETS, DRAWN, UPLOADED)]
        self.kind = Dropdown(options=options, description="Creature")
        self.upload = Upload("Upload", notice := Notice(), self._take_upload, accept="image/*")
        self.sketch = Sketch("Draw it with its front at the top", _INKS, 50, self._update)
        super().__init__(
            "Bring it to life", self._train_and_present, [self.kind, self.upload], notice
        )
        self.kind.observe(lambda _: self._update(), "value")
        self._update()

    def still(self) -> Figure:
        """The widget's steps, for a creature that is already trained."""
        scenery = self.study.scenery(self.study.settings.creature or "blue_dot", "compact")
        drawing = Image.fromarray((255 * draw_target(scenery.name)).astype("uint8"))
        film, tracks = on_compact_network(self.study, scenery.name, designed=True).first
        scene = scatter(scenery.creature, 1, POND, self.study.rng("studio")).images()[0]
        steps = {
            "1  Pick, draw or upload": drawing,
            f"2  Shrink to {BODY} pixels": creatures.picture(scenery.creature.portrait()),
            "3  Train on placed copies": creatures.picture(scene),
            "4  Let it live": creatures.with_tracks(film[-1], tracks),
        }
        figure, axes = plt.subplots(1, len(steps), figsize=(9, 2.5))
        for panel, (name, picture) in zip(axes, steps.items(), strict=True):
            plots.photo(panel, picture, name)
        return figure

    def _take_upload(self) -> None:
        if self.kind.value == UPLOADED:
            self._update()
        self.kind.value = UPLOADED

    def _update(self) -> None:
        self.source.children = [self.sketch] if self.kind.value == DRAWN else []
        self.refresh(self._picture)

    def _creature(self, name: str) -> Creature:
        if name == DRAWN:
            return _read("The pad", self.sketch.png)
        if name != UPLOADED:
            return self.study.scenery(name, "compact").creature
        if not self.upload.name:
            raise ValueError("There is no picture yet. Press Upload, and choose a PNG or JPEG.")
        return _read(self.upload.name, self.upload.file.read_bytes())

    def _picture(self) -> tuple[Image.Image, str]:
        portrait = creatures.picture(self._creature(self.kind.value).portrait(), 160)
        return portrait, f"The network sees the creature so, {BODY} pixels long and facing up."

    def _train_and_present(self) -> str:
        name, self.curve.value = self.kind.value, ""
        creature = self._creature(name)
        if name in TARGETS:
            denoiser = self.study.model(name, "compact").denoiser
        else:
            how, seed = self.study.settings.creature_compact, self.study.settings.seed
            weights = cached(creature_weights, "creature", creature, how, seed)
            denoiser = Weights("creatures", (), weights).build()
        label = self.upload.name if name == UPLOADED else title(name)
        self.present(life_demo(self.study, {name: (creature, denoiser)}), label)
        return f"{label} is ready. Choose its rule and K below."
