"""The protocols: all that decides an experiment besides its model. The defaults are the authors'.

They stand apart from the functions in ``protocols`` that run them, so that a command can check a
request without loading torch.
"""

import math
from dataclasses import dataclass, replace
from itertools import count, filterfalse
from typing import Literal

from eqflow_core.names import require_known
from eqflow_core.training import FLOW_RECIPE, ImageTraining, Recipe

AUTHORS_RECIPE = replace(FLOW_RECIPE, batch=2_048, rate=0.01, decay="constant")
# 100 epochs over nine tenths of 8,192 images
AUTHORS_UNET = ImageTraining(
    "unet",
    Recipe(11_600, 64, rate=1e-3, decay="cosine", weight_decay=0.01, decoupled=True, warm_up=500),
    all_levels=True,
    augment=False,
    largest_gradient=1.0,
)
AUTHORS_AXIS = (0.635, -0.733, 0.245)


@dataclass(frozen=True, kw_only=True)
class _PointTraining:
    recipe: Recipe = AUTHORS_RECIPE
    epochs: int | None = 512
    seed: int = 0

    @property
    def work(self) -> int:
        """The points that it sees, on a data set of the Lorenz system's size."""
        return self.recipe_for(50_000).steps * self.recipe.batch

    def recipe_for(self, points: int) -> Recipe:
        """The recipe, with any number of ``epochs`` in place of its steps."""
        if not self.epochs:
            return self.recipe
        return replace(self.recipe, steps=self.epochs * math.ceil(points / self.recipe.batch))


@dataclass(frozen=True, kw_only=True)
class ScoreTraining(_PointTraining):
    """A score for points. With ``skip`` the network's input is added to its ``prediction``."""

    prediction: str = "epsilon"
    skip: bool = True


@dataclass(frozen=True, kw_only=True)
class FlowTraining(_PointTraining):
    """Algorithm 1 at diffusion time ``tau``, with ``k`` probes or, if ``exact``, their expectation."""

    tau: float = 0.2
    k: float = 10
    exact: bool = False


@dataclass(frozen=True, kw_only=True)
class TwinOrbits:
    """Lyapunov exponents, from RK4 steps of ``dt``. An orbit that passes ``bound`` is dropped.

    Attributes:
        pairs: Twins for each flow in the authors' estimator, which start ``gap`` apart.
        most_starts: How many starts are tried, until so many pairs have stayed in bounds.
        window: The time between their renormalisations, of which there are ``windows``.
        horizon: The time of our estimate, which renormalises every time unit.
    """

    dt: float = 0.1
    bound: float = 4.0
    gap: float = 1e-5
    pairs: int = 64
    most_starts: int = 352
    window: int = 250
    windows: int = 2
    horizon: int = 2_000
    seed: int = 0


@dataclass(frozen=True, kw_only=True)
class Drift:
    """Figure 7: the MMD² between some ``points`` and what ``steps`` of RK4 make of them."""

    points: int = 256
    dt: float = 0.1
    steps: int = 100
    every: int = 5
    bandwidth: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """Gray-Scott runs from random discs, of which only the last image is kept."""

    side: int = 128
    steps: int = 10_000
    seed: int = 0


@dataclass(frozen=True, kw_only=True)
class NetTraining:
    """A score for images, trained on so many ``images``.

    Attributes:
        replica: Replicas share their data, and differ in initial weights, batches and noise.
    """

    training: ImageTraining = AUTHORS_UNET
    images: int = 8_192
    replica: int = 0
    seed: int = 0

    @property
    def work(self) -> int:
        """The images that it sees, counting repeats."""
        return self.training.recipe.steps * self.training.recipe.batch

    def lengthened(self, times: int) -> "NetTraining":
        """The same with so many times the steps and the images."""
        recipe = replace(self.training.recipe, steps=times * self.training.recipe.steps)
        return replace(
            self, training=replace(self.training, recipe=recipe), images=times * self.images
        )


@dataclass(frozen=True)
class CreatureTraining:
    """Our compact creature network. Muon trains its kernels, and Adam's ``recipe`` the rest."""

    recipe: Recipe
    muon_rate: float = 0.012


@dataclass(frozen=True, kw_only=True)
class ImageRun:
    """``steps`` of length ``dt`` of the SDE on images, with a frame after ``every`` so many.

    Attributes:
        gamma: Multiplies K, which has unit norm.
        eta: The strength of the Langevin term.
        keep: The share of the moving average that is kept from one step to the next.
    """

    gamma: float = 1.0
    eta: float = 0.1
    dt: float = 0.01
    steps: int = 500
    keep: float = 0.9
    every: int = 10
    seed: int = 0

    def __post_init__(self) -> None:
        if not (0 <= self.keep < 1 and self.steps >= self.every >= 1 and self.dt > 0 <= self.eta):
            raise ValueError(
                f"A run needs 0 <= keep < 1, steps >= every >= 1, dt > 0 and eta >= 0, not {self}."
            )

    def require_stable(self, alpha: float, turning: float = 0.5**0.5) -> None:
        """Refuse a Heun step that would blow the noise up, whatever the network.

        ``turning`` is the fastest rate of K. The default holds for two or three channels.
        """
        rate, time = complex(self.eta, self.gamma * turning) / (1 - alpha), self.dt * self.steps

        def doubles(dt: float) -> bool:
            return abs(1 - rate * dt + (rate * dt) ** 2 / 2) > 2 ** (dt / time)

        if doubles(self.dt):
            shorter = (float(f"{self.dt * 0.9**n:.2g}") for n in count(1))
            raise ValueError(
                f"Heun's step of {self.dt:g} is unstable at gamma = {self.gamma:g}, eta = {self.eta:g} "
                f"and alpha = {alpha:.3f}: the state would grow without bound. Lower gamma, raise the "
                f"noise level, or set dt to at most {next(filterfalse(doubles, shorter))} in the "
                "notebook's settings."
            )


@dataclass(frozen=True, kw_only=True)
class PatternFilm(ImageRun):
    """Figure 3: the moving average of the denoised states, from a noised image."""


@dataclass(frozen=True, kw_only=True)
class ShortRun(ImageRun):
    """Table 2: the change of the states' moving average, against ``true_steps`` of Gray-Scott.

    Attributes:
        flow: ``"skew"`` is the method. The baselines are a general matrix in place of K, and the
            output of the network with its weights redrawn, which is added to the drift.
    """

    steps: int = 200
    true_steps: int = 20
    flow: Literal["skew", "random_k", "reweight"] = "skew"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_known("flow", self.flow, ("skew", "random_k", "reweight"))


@dataclass(frozen=True, kw_only=True)
class GaussianRun(ImageRun):
    """Ours: the Gaussian flow at the angular speed ``omega``, and the paper's at ``gamma``.

    The steps are exponential. By default they last as long as Table 2's, and average over as long.
    """

    omega: float = 0.5
    dt: float = 0.05
    steps: int = 40
    keep: float = 0.59
    every: int = 1
    true_steps: int = 20


@dataclass(frozen=True, kw_only=True)
class Swim:
    """Ours: creatures under the Gaussian flow, from ``copies`` placed on each of some ``canvases``."""

    omega: float = 0.3
    eta: float = 0.1
    dt: float = 0.05
    steps: int = 1_000
    every: int = 50
    side: int = 32
    canvases: int = 12
    copies: int | None = 1
    seed: int = 0


@dataclass(frozen=True, kw_only=True)
class LifeRun(ImageRun):
    """Figure 5: creatures on square canvases, ``side`` pixels wide.

    Attributes:
        axis: K is the cross product with these colours. ``"random"`` draws a K for each canvas, and
            ``"matched"`` takes the one that turns the creature's own colours.
        signs: Each multiplies K on so many ``canvases``.
        start: Uniform ``"noise"``, a noised ``"scene"``, or a ``"birth"`` by reverse diffusion.
        stepping: The ``"exponential"`` step calls the network once, and keeps no moving average.
        spun: Shift and turn the canvas at random for each call of the network.
        template: Use no network, but draw each creature at its best fit.
        lead: Draw each creature this many pixels ahead. It needs the template or our compact network.
        stream: Names the random numbers. Runs of one name share their start and their noise.
    """

    dt: float = 0.05
    steps: int = 2_000
    keep: float = 0.99
    every: int = 25
    side: int = 256
    axis: tuple[float, float, float] | Literal["random", "matched"] = AUTHORS_AXIS
    signs: tuple[int, ...] = (1,)
    canvases: int = 1
    start: Literal["noise", "scene", "birth"] = "noise"
    stepping: Literal["heun", "exponential"] = "heun"
    spun: bool = False
    template: bool = False
    lead: float = 0.0
    stream: tuple[int | str, ...] = (0, "flock", "noise")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_known("start", self.start, ("noise", "scene", "birth"))
        require_known("stepping", self.stepping, ("heun", "exponential"))
        if isinstance(self.axis, str):
            require_known("axis", self.axis, ("random", "matched"))
        elif len(self.axis) != 3 or not 0 < math.hypot(*self.axis) < math.inf:
            raise ValueError(
                f"axis needs three numbers (red, green and blue), not all zero. It is {self.axis}."
            )
