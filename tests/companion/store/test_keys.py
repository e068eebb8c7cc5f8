"""No result is reused for arguments that differ in any way."""

import inspect
from dataclasses import dataclass, fields, is_dataclass, replace

import pytest
import torch
from torch import nn

from eqflow_companion import pretrained, settings
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import LifeRun, ShortRun, cached, creature_runs, snapshots, table_2
from eqflow_companion.protocols.models import Wiener
from eqflow_companion.protocols.points import score_weights
from eqflow_companion.store.experiment import experiment
from eqflow_companion.store.keys import describe
from eqflow_core.data import Creature, draw_target
from eqflow_core.score import Denoiser, Schedule
from eqflow_core.training import Recipe

STUDY = Study.open()
PROTOCOLS = [
    kind(Recipe(1, 1, 1)) if kind is settings.CreatureTraining else kind()
    for _, kind in inspect.getmembers(settings, inspect.isclass)
    if kind.__module__ == settings.__name__
]
DATA = [
    snapshots.Planar("ring"),
    snapshots.Lorenz(),
    snapshots.Observed("thomas"),
    snapshots.Laser(),
    STUDY.pattern("maze"),
    STUDY.scenery("taiji"),
    STUDY.system("lorenz"),
]
WORDS = {"flow": "random_k", "start": "scene", "stepping": "exponential"}


def variations(value, name=""):
    """Copies of a value with one thing changed, however deep it lies."""
    if is_dataclass(value):
        for field in fields(value):
            for other in variations(getattr(value, field.name), field.name):
                yield replace(value, **{field.name: other})
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from ((*value[:index], other, *value[index + 1 :]) for other in variations(item))
    elif isinstance(value, bool):
        yield not value
    elif isinstance(value, int) or value is None:
        yield (value or 0) + 1
    elif isinstance(value, str):
        other_decay = "cosine" if value == "constant" else "constant"
        yield (WORDS | {"decay": other_decay}).get(name, f"{value}!")
    else:
        yield 0.99 * value + 0.0123


@pytest.mark.parametrize("value", PROTOCOLS + DATA, ids=lambda value: type(value).__name__)
def test_every_field_of_every_protocol_changes_the_key(value):
    keys = [repr(describe(each)) for each in (value, *variations(value))]
    assert len(set(keys)) == len(keys) > len(fields(value))


def test_a_model_counts_by_its_weights_level_precision_matrix_and_drawing():
    model = pretrained("taiji", network="compact")
    state = dict(model.network.state)
    state[min(state)] = state[min(state)] + 0.01
    redrawn = replace(model.data, creature=Creature.from_rgba(draw_target("taiji")[::-1]))
    changes = [{}, {"level": 11}, {"values": (0.0, 1.0)}, {"data": redrawn}]
    changes += [{"skew": ((0, 1), (-1, 0))}, {"network": replace(model.network, state=state)}]
    files = [creature_runs.request(replace(model, **each), LifeRun()).file for each in changes]
    assert len(set(files)) == len(changes)
    assert creature_runs.request(replace(model, compiled=False), LifeRun(gamma=1)).file == files[0]


def test_your_own_network_counts_by_its_weights_attributes_and_version():
    class Scaled(nn.Module):
        version = 1

        def __init__(self, factor=1.0):
            super().__init__()
            self.factor, self.weight = factor, nn.Parameter(torch.ones(1))

        def forward(self, x, level):
            return self.factor * x

    def key(network, prediction="v"):
        own = Denoiser(network, Schedule.linear(), prediction)
        return table_2.request(replace(waves, network=own), ShortRun(), 1).key

    waves, trained = pretrained("waves", network="compact"), Scaled()
    trained.weight.data += 1
    keys = [key(Scaled()), key(Scaled(2.0)), key(trained), key(Scaled(), "epsilon")]
    assert key(Scaled()) == keys[0]
    Scaled.version = 2
    keys += [key(Scaled()), table_2.request(replace(waves, network=Wiener()), ShortRun(), 1).key]
    assert len(set(keys)) == len(keys)
    del Scaled.version
    with pytest.raises(TypeError, match="`version` attribute"):
        key(Scaled())


def test_other_points_never_load_the_lasers_score(rng):
    laser, how = snapshots.Laser(), STUDY.settings.our_score
    tables = [snapshots.Table(torch.randn(laser.rows.shape, generator=rng)) for _ in range(2)]
    requests = [score_weights.request(data, how) for data in (laser, *tables)]
    assert len({each.file for each in requests}) == 3
    assert [bool(each.former) for each in requests] == [True, False, False]


def test_a_closure_and_a_function_with_no_version_are_refused():
    waves = pretrained("waves", network="compact")
    with pytest.raises(TypeError, match="a change to it would not show"):
        cached(table_2, waves, lambda: ShortRun(), 1)
    with pytest.raises(TypeError, match="has no version"):
        cached(lambda: {})


@experiment("probe", version=1, ships=False)
def probe(model):
    return {"denoised": model.denoise(model.start())}


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("ring", lambda model: model.points.mul_(2)),
        ("lorenz", lambda model: model.points.mul_(2)),
        ("noisy_thomas", lambda model: model.data.rows[0].add_(1)),
        ("ring", lambda model: [each.mul_(2) for each in model.network.state.values()]),
        ("waves", lambda model: [each.mul_(2) for each in model.network.state.values()]),
        ("waves", lambda model: [each.data.mul_(2) for each in model.running.parameters()]),
    ],
)
def test_an_edit_in_place_neither_loads_nor_replaces_the_unedited_result(name, edit):
    def fresh():
        return pretrained(name, network="compact" if name == "waves" else None)

    before = probe(model := fresh())["denoised"]
    edit(model)
    edited = cached(probe, model)["denoised"]
    assert not torch.equal(edited, before) and torch.equal(edited, probe(model)["denoised"])
    assert torch.equal(cached(probe, fresh())["denoised"], before)


def test_edited_points_do_not_load_the_model_of_an_earlier_release():
    (ring := snapshots.Planar("ring")).points.mul_(2)
    assert not score_weights.request(ring, settings.ScoreTraining()).former


@experiment("output", version=1, ships=False)
def output(network):
    return {"y": network(torch.ones(1, 2))}


def test_nothing_is_stored_for_a_network_with_no_version_or_with_a_hook(tmp_path):
    hooked, plain = nn.Linear(2, 2), nn.Sequential(nn.Linear(2, 2))
    hooked.version = 1
    hooked.register_forward_hook(lambda layer, x, y: 2 * y)
    for network, reason in ((plain, "`version`"), (hooked, "hook")):
        with pytest.warns(UserWarning, match=f"not stored.*{reason}"):
            assert torch.equal(cached(output, network)["y"], network(torch.ones(1, 2)))
    assert not list(tmp_path.rglob("output-*"))


def test_a_layers_mode_and_settings_count():
    def key(heads=1, training=True):
        torch.manual_seed(0)
        network = nn.MultiheadAttention(4, heads, dropout=0.5).train(training)
        network.version = 1
        return describe(network)

    assert len({key(), key(), key(heads=2), key(training=False)}) == 3


def test_a_dataclass_with_code_counts_by_its_version():
    @dataclass
    class Mine:
        size: int = 1

        def doubled(self):
            return 2 * self.size

    with pytest.raises(TypeError, match="`version`"):
        describe(Mine())
    Mine.version = 1
    first = describe(Mine())
    Mine.version = 2
    assert describe(Mine()) != first
