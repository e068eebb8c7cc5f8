"""The sizes of the book. A profile is a table of protocols, and of how many times to run each."""

from dataclasses import dataclass, replace

from eqflow_companion.settings import (
    AUTHORS_UNET,
    CreatureTraining,
    Drift,
    FlowTraining,
    GaussianRun,
    LifeRun,
    NetTraining,
    PatternFilm,
    ScoreTraining,
    ShortRun,
    Simulation,
    Swim,
    TwinOrbits,
)
from eqflow_core.training import FLOW_RECIPE, SCORE_RECIPE, ImageTraining, Recipe

PATTERNS = ("life", "waves", "spirals", "maze")
SYSTEMS = ("lorenz", "rossler", "halvorsen", "lorenz_96", "van_der_pol", "thomas")
CREATURES = ("firefly", "taiji", "blue_dot", "blue_red_dots")
TOPICS = ("points", "patterns", "creatures")  # the families of models
COMPACT = ImageTraining(
    "compact", Recipe(12_000, batch=1, rate=2.5e-3), stained=0.15, largest_gradient=0.01
)
# The authors' network and objective, with what makes them converge on one image a step
_PATTERN_UNET = ImageTraining(
    "unet",
    Recipe(3_000, batch=1, rate=2e-3, warm_up=100),
    all_levels=True,
    largest_gradient=1.0,
    muon_rate=0.008,
    focus=0.6,
)
_SHORT_TRAINING = NetTraining(training=_PATTERN_UNET, images=256)
# No mirrors or turns: the taiji has a handedness, and any bias of direction must stay the network's.
_CREATURE_UNET = replace(
    _PATTERN_UNET,
    recipe=Recipe(2_400, batch=1, rate=3e-3, warm_up=100),
    augment=False,
    muon_rate=0.012,
    focus=0.5,
)
# 20 epochs, where a pattern has 100
_AUTHORS_CREATURE = NetTraining(
    training=replace(AUTHORS_UNET, recipe=replace(AUTHORS_UNET.recipe, steps=2_320))
)


@dataclass(frozen=True)
class Profile:
    """What the book runs. The defaults suit a laptop. No experiment ever sees this table."""

    profile: str = "laptop"
    seed: int = 0
    cell_seconds: int = 86_400
    workers: int = 2  # chapters that run at once

    # Points. On a rough or mismatched score, as the authors' is, flows need longer to agree.
    lorenz_steps: int = 5_000
    score: ScoreTraining = ScoreTraining()
    our_score: ScoreTraining = ScoreTraining(recipe=SCORE_RECIPE, epochs=None, skip=False)
    flows: FlowTraining = FlowTraining(
        recipe=replace(FLOW_RECIPE, steps=3_000), epochs=None, exact=True
    )
    our_flows: FlowTraining = FlowTraining(recipe=FLOW_RECIPE, epochs=None, exact=True)
    long_flows: FlowTraining = FlowTraining(exact=True)  # a control on our optimiser
    twins: TwinOrbits = TwinOrbits()
    drift: Drift = Drift()
    n_models: int = 100
    stack: int = 10  # flows that are trained, and stored, together
    side_models: int = 6  # flows for each condition of a side experiment
    long_models: int = 3
    mmd_models: int = 64
    draws: int = 30  # replicates, each with its own data and score
    draw_models: int = 5  # flows on each, for their exponents
    data_seeds: int = 6  # of them, for the experiments on symmetry
    other_ks: tuple[float, ...] = (1.0, 3.0, 30.0, 100.0, float("inf"))
    other_taus: tuple[float, ...] = (0.05, 0.1, 0.15, 0.3, 0.4)

    # Turing patterns. With no U-Net, the compact network stands alone.
    simulation: Simulation = Simulation()
    pattern_unet: NetTraining | None = _SHORT_TRAINING
    authors_waves: NetTraining | None = NetTraining()
    pattern_compact: NetTraining = NetTraining(training=COMPACT, images=256)
    film: PatternFilm = PatternFilm()
    short_run: ShortRun = ShortRun()
    starts: int = 24  # and then more, until the standard error of Table 2 is small
    most_starts: int = 72
    # More U-Nets of the waves, one for each multiple of this training. A repeat has another seed.
    short_waves: NetTraining | None = _SHORT_TRAINING
    waves_multiples: tuple[int, ...] = (1, 1, 4, 16)

    # Creatures
    authors_firefly: NetTraining | None = _AUTHORS_CREATURE
    creature_unet: NetTraining | None = NetTraining(training=_CREATURE_UNET, images=1_024)
    creature_compact: CreatureTraining = CreatureTraining(Recipe(steps=5_000, batch=8, rate=2e-3))
    life_run: LifeRun = LifeRun()
    compact_run: LifeRun = LifeRun(
        side=128, axis="random", start="birth", stepping="exponential", spun=True
    )
    control_canvas: int = 128
    lone_flock: int = 8
    matrices: int = 24  # random draws of K
    life_seeds: int = 3

    # Beyond the paper
    snapshots: int = 20_000
    repeats: int = 3  # data sets for each condition
    curve_sizes: tuple[int, ...] = (500, 1_000, 2_000, 5_000)
    curve_noises: tuple[float, ...] = (0.05, 0.1, 0.2, 0.3)
    equation_runs: int = 128
    gaussian_run: GaussianRun = GaussianRun()
    gaussian_long_steps: int = 900
    gaussian_repeats: int = 4  # of each long run
    swim: Swim = Swim()
    crowd: Swim = Swim(omega=0.5, steps=6_000, every=100, side=128, canvases=1, copies=None)
    medium_images: int = 150

    # Parameters of notebooks that belong to no protocol
    pattern: str = ""
    creature: str = ""
    level: int = 10
    from_scene: int = 0
    eta: float = 0.25
    channels: int = 3
    radius: int = 2
    system: str = "lorenz"
    width: int = 64
    data: str = ""
    columns: str = ""
    method: str = "auto"
    order: str = ""
    log1p: int = 0

    @property
    def unets(self) -> dict[tuple[str, str], NetTraining]:
        """The training of each U-Net that ``pretrained`` offers, by its subject and its name there."""
        found = {(name, "unet"): self.pattern_unet for name in PATTERNS}
        found |= {(name, "unet"): self.creature_unet for name in CREATURES}
        found |= {
            ("waves", "unet"): self.authors_waves,
            ("firefly", "authors"): self.authors_firefly,
        }
        return {key: how for key, how in found.items() if how}

    @property
    def shorter_waves(self) -> list[NetTraining]:
        """The trainings that the waves' U-Net is compared with, the shortest first."""
        if not self.short_waves:
            return []
        return [
            replace(
                self.short_waves.lengthened(times), replica=self.waves_multiples[:n].count(times)
            )
            for n, times in enumerate(self.waves_multiples)
        ]

    @property
    def authors_twins(self) -> TwinOrbits:
        """The twin orbits without our horizon, on which the authors' estimator does not depend."""
        return replace(self.twins, horizon=TwinOrbits.horizon)

    @property
    def left_out(self) -> list[str]:
        """The patterns and creatures that are not run, because another was asked for alone."""
        patterns = [name for name in PATTERNS if self.pattern not in ("", name)]
        return patterns + [name for name in CREATURES if self.creature not in ("", name)]

    @property
    def unet_work(self) -> int:
        """The images that all U-Nets see in training."""
        return sum(how.work for how in (*self.unets.values(), *self.shorter_waves))

    @property
    def life_work(self) -> int:
        """About how many pixels the creatures' U-Nets denoise, over all their runs."""
        small = 2 * (self.matrices + 4 * self.life_seeds) * self.control_canvas**2
        return self.life_run.steps * (small + (self.life_seeds + 3) * self.life_run.side**2)


LAPTOP = Profile()
# Sized so that all of it can be made from nothing within an hour
QUICK = Profile(
    profile="quick",
    pattern_unet=None,
    authors_waves=None,
    short_waves=None,
    authors_firefly=None,
    creature_unet=None,
    n_models=20,
    mmd_models=20,
    side_models=3,
    long_models=2,
    draws=3,
    draw_models=2,
    data_seeds=1,
    starts=8,
    most_starts=8,
    repeats=1,
)

_TINY_FLOWS = replace(LAPTOP.flows, recipe=replace(FLOW_RECIPE, steps=40, batch=64))
_TINY_UNET = Recipe(4, batch=2, rate=2e-3)
_TINY_AUTHORS = NetTraining(training=replace(AUTHORS_UNET, recipe=_TINY_UNET), images=10)
_TINY_SHORT = NetTraining(training=replace(_PATTERN_UNET, recipe=_TINY_UNET), images=8)
SMOKE = Profile(
    profile="smoke",
    cell_seconds=600,
    lorenz_steps=300,
    score=ScoreTraining(epochs=30),
    our_score=replace(LAPTOP.our_score, recipe=Recipe(steps=150, batch=256, rate=0.01)),
    flows=_TINY_FLOWS,
    our_flows=_TINY_FLOWS,
    long_flows=replace(LAPTOP.long_flows, epochs=20),
    twins=TwinOrbits(horizon=10, window=5, pairs=4, most_starts=8),
    drift=Drift(steps=10),
    n_models=6,
    stack=3,
    side_models=2,
    long_models=2,
    mmd_models=3,
    draws=2,
    draw_models=2,
    data_seeds=1,
    other_ks=(1.0, float("inf")),
    other_taus=(0.1,),
    simulation=Simulation(side=32, steps=100),
    pattern_unet=_TINY_SHORT,
    pattern_compact=NetTraining(training=replace(COMPACT, recipe=Recipe(40, 2, 2.5e-3)), images=8),
    film=PatternFilm(steps=20),
    short_run=ShortRun(steps=20),
    starts=2,
    most_starts=2,
    short_waves=_TINY_SHORT,
    waves_multiples=(1, 4),
    authors_waves=_TINY_AUTHORS,
    authors_firefly=_TINY_AUTHORS,
    creature_unet=NetTraining(training=replace(_CREATURE_UNET, recipe=_TINY_UNET), images=10),
    creature_compact=CreatureTraining(Recipe(60, batch=2, rate=2e-3)),
    life_run=LifeRun(steps=50, side=48),
    compact_run=replace(LAPTOP.compact_run, steps=50, side=64),
    control_canvas=48,
    lone_flock=2,
    matrices=2,
    life_seeds=2,
    snapshots=300,
    repeats=1,
    curve_sizes=(200,),
    curve_noises=(0.1,),
    equation_runs=8,
    gaussian_run=GaussianRun(steps=2),
    gaussian_long_steps=160,
    gaussian_repeats=1,
    swim=Swim(steps=10, every=5, canvases=2),
    crowd=replace(LAPTOP.crowd, steps=20, every=10, side=64),
    medium_images=0,
)

PAPER = Profile(
    profile="paper",
    cell_seconds=30 * 86_400,
    workers=1,
    flows=FlowTraining(),
    our_flows=FlowTraining(),
    stack=1,
    pattern_unet=NetTraining(),
    pattern_compact=NetTraining(training=COMPACT),
    creature_unet=_AUTHORS_CREATURE,
    control_canvas=256,
)

PROFILES = {each.profile: each for each in (SMOKE, QUICK, LAPTOP, PAPER)}
