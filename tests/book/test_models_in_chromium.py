"""The JavaScript models against PyTorch, on the shipped weights as the build exports them."""

from base64 import b64encode
from dataclasses import asdict
from functools import partial

import numpy as np
import pytest
import torch

from eqflow_companion.life.denoisers import leading, unpinned
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols.drift import baselines
from eqflow_companion.show.demo import SCRIPTS, encode_tensors
from eqflow_companion.show.play import images, points
from eqflow_core.data import PRESETS, TARGETS, Scenes, scatter
from eqflow_core.data.creatures import PATCH
from eqflow_core.data.gray_scott import seeded_discs
from eqflow_core.dynamics import ImageLangevin, langevin, record, rk4_step
from eqflow_core.flow import GaussianFlow, dense_matrix, random_skew, skew_kernel
from eqflow_core.metrics import mmd_squared
from eqflow_core.runtime import generator
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL

TOLERANCE = 1e-4
STEPS = 10
IMPORT_ALL = """async (names) => {
    for (const name of names) Object.assign(window, await import(`./models/${name}`));
}"""


@pytest.fixture(scope="module")
def js(browser, serve):
    """Evaluates an expression of ``file``, and of keyword arguments, whose tensors arrive flat."""
    page = browser.new_page()
    page.goto(f"{serve(SCRIPTS)}/")
    page.evaluate(IMPORT_ALL, [path.name for path in SCRIPTS.glob("models/*.js")])

    def evaluate(expression, file=None, **arguments):
        tensors = {k: v for k, v in arguments.items() if isinstance(v, torch.Tensor)}
        plain = {k: v for k, v in arguments.items() if k not in tensors}
        program = f"""([packed, plain]) => {{
            const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer;
            const [file, tensors] = packed.map((text) => readTensors(bytes(text)));
            for (const name in tensors) plain[name] = tensors[name].data;
            const {{ {", ".join(arguments)} }} = plain;
            return Array.from({expression}).join();
        }}"""
        packed = [b64encode(encode_tensors(each)).decode() for each in (file or {}, tensors)]
        return torch.tensor([float(x) for x in page.evaluate(program, [packed, plain]).split(",")])

    return evaluate


@pytest.fixture
def study():
    return Study.open("laptop")


def agree(found, expected):
    assert expected.std() > 100 * TOLERANCE, "So flat a result would prove nothing."
    torch.testing.assert_close(found, expected.flatten(), atol=TOLERANCE, rtol=0)


def pixels(batch):
    return batch.permute(0, 2, 3, 1)


@pytest.mark.parametrize("name", ["two_moons", "ring", "two_gaussians"])
def test_planar_flows_scores_and_their_langevin_step(js, study, name):
    system, demo = study.system(name).model, points.plane(study)
    run = partial(js, file=demo.files[name], x=(x := system.blurred(101)), level=system.level)
    flow = study.flows(study.system(name)).select(slice(1))
    agree(run("flowNetwork(file)(x)"), flow(x))
    agree(run("pointScore(file, level)(x)"), system.score(x))
    noise = torch.randn(1, *x.shape, generator=generator(1))
    step = "langevinStep(flowNetwork(file), pointScore(file, level), 0.5, x, 0.1, noise)"
    agree(run(step, noise=noise), langevin(flow, system.score, 0.5, 0.1, generator(1))(x[None]))


def test_lorenz_fields_their_steps_and_the_mmd(js, study):
    lorenz, twins, cloud = study.lorenz().model, points.twins(study), points.cloud(study)
    x, truth = lorenz.blurred(50), twins.config["truth"]
    last = study.ensemble().select(slice(99, 100))
    moved = rk4_step(last, x[None], 0.5)
    agree(js("rk4Step(flowNetwork(file), x, 0.5)", twins.files["flow 99"], x=x), moved)
    agree(
        js("lorenzField(truth)(x)", x=x, truth=truth),
        lorenz.data.simulated.truth(x) / truth["speed"],
    )
    turned = "transform(c.skew, pointScore(file, c.skewLevel)(x))"
    agree(js(turned, cloud.files["lorenz"], x=x, c=cloud.config), lorenz.training_free(1)(x))
    random = js("batchNormalised(flowNetwork(file))(x)", cloud.files["random"], x=x)
    agree(random, baselines(lorenz, 1)["random"](x[None]))
    found = js("[mmdSquared(x, y, 0.5)]", x=x, y=x / 3)
    assert found.item() == pytest.approx(mmd_squared(x, x / 3, 0.5).item(), rel=TOLERANCE)


def test_gray_scott(js):
    start, system = seeded_discs(1, 32, np.random.default_rng(0)), PRESETS["maze"]
    run = "Array(200).fill(system).reduce((state, each) => grayScottStep(state, each), x)"
    agree(js(run, x=pixels(start), system=asdict(system)), pixels(system.advance(start, 200)))


def agree_on_a_run(js, denoiser_in_js, file, denoise, matrix, x):
    dt, eta, rng = 0.05, 0.1, generator(2)
    noise = torch.cat([torch.randn(x.shape, generator=rng) for _ in range(STEPS)])
    flow = GaussianFlow.fit(x, 0.5, IMAGE_ALPHA)
    step = ImageLangevin(denoise, IMAGE_ALPHA, matrix[..., None, None], eta, flow).exponential
    run = f"""(() => {{
        const run = new ImageRun({denoiser_in_js}, alpha, {dt}, 0, x);
        for (let n = 0; n < {STEPS}; n++) run.step(K, {eta}, flow, noise.subarray(n * x.length));
        return run.state;
    }})()"""
    arguments = {"x": pixels(x), "alpha": IMAGE_ALPHA}
    agree(js(f"({denoiser_in_js})(x)", file, **arguments), pixels(denoise(x)))
    turn = {"mean": flow.mean.tolist(), "matrix": flow.matrix.tolist()}
    found = js(run, file, K=matrix.tolist(), flow=turn, noise=pixels(noise), **arguments)
    agree(found, pixels(record(step(dt, generator(2)), x, STEPS)[-1]))


@pytest.mark.parametrize("name", PRESETS)
def test_the_turing_networks_and_their_dynamics(js, study, name):
    score = study.model(name, "compact")
    x = score.noised(
        2 * PRESETS[name].advance(seeded_discs(1, 40, np.random.default_rng(0)), 40) - 1,
        generator(0),
    )
    file, matrix = score.denoiser.network.state_dict(), -score.K
    agree_on_a_run(js, "compactDenoiser(file)", file, score.denoise, matrix, x)


@pytest.mark.parametrize("name", TARGETS)
def test_the_creature_networks_and_their_dynamics(js, study, rng, name):
    species, file = study.model(name, "compact"), images.life(study).files[name]
    x = species.noised(scatter(species.data.creature, 1, 40, rng).images(), rng)
    in_js = "((network) => (x) => network(x, 0.3))(creatureDenoiser(file, alpha))"
    agree_on_a_run(js, in_js, file, leading(species.denoiser, 0.3), random_skew(1, 3, rng)[0], x)


def test_shifts_and_turns_of_the_canvas(js, study, rng):
    firefly, file, seen = (
        study.model("firefly", "compact"),
        images.life(study).files["firefly"],
        set(),
    )
    x = firefly.noised(scatter(firefly.data.creature, 1, 32, rng).images(), rng)
    for seed in range(20):
        down, across, turns = torch.randint(8, (3,), generator=generator(seed)).tolist()
        if turns % 4 not in seen:
            seen.add(turns % 4)
            call = f"unpinned(creatureDenoiser(file, alpha), x, {[down, across, turns % 4]})"
            denoise = unpinned(partial(firefly.denoiser, level=IMAGE_LEVEL), generator(seed))
            agree(js(call, file, x=pixels(x), alpha=IMAGE_ALPHA), pixels(denoise(x)))
    assert len(seen) == 4


def test_an_added_creature_is_the_one_that_the_network_learned(js, study):
    creature, file = (
        study.scenery("firefly", "compact").creature,
        images.life(study).files["firefly"],
    )
    scene = Scenes(creature, torch.tensor([[3.3, 20.6, 1.0]]), torch.tensor([0]), 1, 32).images()
    paint = f"paintDisc(x, 3, [3.3, 20.6], {PATCH / 2}, creatureColours(file.sprite, {PATCH}, 1))"
    found = js(f"({paint}, x)", file, x=torch.ones(32, 32, 3))
    # It takes the sprite's nearest cell, where PyTorch interpolates.
    assert (found - pixels(scene).flatten()).norm() < 0.05 * (1 - scene).norm()


def test_skew_kernels_and_their_matrices(js, rng):
    weights = torch.randn(3, 3, 5, 5, generator=rng)
    kernel = "{ channels: 3, side: 5, weights }"
    agree(js(f"skewWeights({kernel})", weights=weights), skew_kernel(weights))
    agree(js(f"denseMatrix({kernel}, 6)", weights=weights), dense_matrix(weights, 6, 6))
