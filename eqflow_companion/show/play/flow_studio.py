"""Pick or draw a distribution in the plane, and train a flow on it."""

from io import BytesIO

import matplotlib.pyplot as plt
import numpy as np
import torch
from ipywidgets import Dropdown, FloatSlider
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from torch import Tensor

from eqflow_companion.chapters.wording import title
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols.drift import share_kept
from eqflow_companion.show import plots, style
from eqflow_companion.show.job import Notice
from eqflow_companion.show.play.points import flow_file, plane_demo, score_file
from eqflow_companion.show.play.studio import Studio
from eqflow_companion.show.sketch import Sketch
from eqflow_core.data import PLANAR
from eqflow_core.flow import FlowNetwork, train_flows
from eqflow_core.runtime import noise_like
from eqflow_core.score import Denoiser, Schedule, train_point_denoiser

DRAWN = "your_drawing"
_SAMPLES, _SHOWN = 10_000, 4_000
_REACH, _INK_REACH = 3.0, 2.2
_PREVIEW_SIDE = 240
_KEPT, _NEARLY = 0.9, 0.85


def points_in(png: bytes, seed: int) -> Tensor:
    """Uniform samples of a drawing's ink, centred and scaled to the size of the book's data."""
    rows, columns = np.nonzero(np.asarray(Image.open(BytesIO(png)).convert("RGBA"))[..., 3] > 127)
    if not len(rows):
        raise ValueError("The pad is empty. Draw something on it.")
    rng = np.random.default_rng(seed)
    points = rng.choice(np.stack([columns, -rows], 1), _SAMPLES) + rng.random((_SAMPLES, 2))
    points -= points.mean(0)
    return torch.from_numpy(points / max(points.std(), np.abs(points).max() / _INK_REACH)).float()


class FlowStudio(Studio):
    """Algorithm 1 behind a button, at a noise level of the reader's choice."""

    def __init__(self, study: Study) -> None:
        self.study = study
        options = [(title(name), name) for name in (*PLANAR, DRAWN)]
        self.data = Dropdown(options=options, value="two_moons", description="Data")
        self.tau = FloatSlider(
            study.settings.flows.tau, min=0.05, max=0.6, step=0.01, description="Noise τ"
        )
        self.sketch = Sketch("Draw where the data lie", {style.BLUE: "Blue"}, 20, self._update)
        self._drawn_scores: dict[bytes, Denoiser] = {}
        super().__init__("Train", self._train_and_present, [self.data, self.tau], Notice())
        for control in (self.data, self.tau):
            control.observe(lambda _: self._update(), "value")
        self._update()

    def still(self) -> Figure:
        """Train once, and draw what the widget would show."""
        points, denoiser = self._points_and_score(self.data.value)
        flow, losses = self._train(points, denoiser, self.tau.value, label=None)
        figure, (data, curve, field) = plt.subplots(1, 3, figsize=(9, 3.1))
        plots.cloud(data, self._blurred(points)[0])
        data.set_title(f"1  Pick or draw data; τ = {self.tau.value:g}")
        curve.semilogy(losses, linewidth=0.6)
        curve.set(title="2  Train", xlabel="step", ylabel="loss")
        plots.streams(field, flow, points)
        field.set_title("3  Release particles")
        return figure

    def _update(self) -> None:
        self.source.children = [self.sketch] if self.data.value == DRAWN else []
        self.refresh(self._picture)

    def _points(self, name: str) -> Tensor:
        if name == DRAWN:
            return points_in(self.sketch.png, self.study.settings.seed)
        return self.study.system(name).model.points

    def _blurred(self, points: Tensor) -> tuple[Tensor, float]:
        schedule, shown = Schedule.cosine(), points[:_SHOWN]
        level, noise = schedule.level(self.tau.value), noise_like(shown, self.study.rng("preview"))
        return schedule.diffuse(shown, noise, level), (1 - schedule.alpha(level)) ** 0.5

    def _picture(self) -> tuple[Image.Image, str]:
        blurred, spread = self._blurred(self._points(self.data.value))
        picture = Image.new("RGB", (_PREVIEW_SIDE, _PREVIEW_SIDE), "white")
        places = (1 + blurred * torch.tensor([1, -1]) / _REACH) * _PREVIEW_SIDE / 2
        ImageDraw.Draw(picture).point(places.flatten().tolist(), style.BLUE)
        return picture, f"The flow must preserve this cloud: the data, blurred by {spread:.2f}."

    def _points_and_score(self, name: str) -> tuple[Tensor, Denoiser]:
        if name != DRAWN:
            model = self.study.system(name).model
            return model.points, model.denoiser
        settings, png = self.study.settings, self.sketch.png
        points = points_in(png, settings.seed)
        if png not in self._drawn_scores:  # one score model serves every noise level
            denoiser = train_point_denoiser(points, settings.our_score.recipe, seed=settings.seed)
            self._drawn_scores = {png: denoiser}
        return points, self._drawn_scores[png]

    def _train(
        self, points: Tensor, denoiser: Denoiser, tau: float, label: str | None
    ) -> tuple[FlowNetwork, Tensor]:
        settings, level = self.study.settings, denoiser.schedule.level(tau)
        score, alpha = denoiser.score(level), denoiser.schedule.alpha(level)
        seeds, recipe = [settings.seed], settings.our_flows.recipe
        return train_flows(points, score, alpha, seeds, recipe, settings.flows.k, label=label)

    def _train_and_present(self) -> str:
        name, tau = self.data.value, self.tau.value
        points, denoiser = self._points_and_score(name)
        flow, losses = self._train(points, denoiser, tau, "flow")
        file = flow_file(flow) | score_file(denoiser, points)
        label, how = f"{title(name)} at τ = {tau:g}", self.study.settings.drift
        self.present(plane_demo({name: file}, denoiser.schedule.level(tau), eta=0.0), label)
        kept = share_kept(flow, self._blurred(points)[0], how)
        does = "keeps" if kept >= _KEPT else "nearly keeps" if kept >= _NEARLY else "does not keep"
        advice = " Try a higher τ." if kept < _NEARLY and tau < self.tau.max else ""
        return (
            f"{label}: the flow {does} the cloud. After {how.dt * how.steps:g} time units, {kept:.0%} "
            f"of it is in place. The loss is {losses[-20:].mean():.3f}.{advice}"
        )
