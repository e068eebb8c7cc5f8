import json
import re
from dataclasses import replace
from itertools import pairwise

import pytest

from eqflow_companion.build.plan import notebooks
from eqflow_companion.chapters import turing
from eqflow_companion.cli import main
from eqflow_companion.profiles.parameters import KNOBS, changed, resolve, value_in
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import LAPTOP, PROFILES, SMOKE
from eqflow_companion.settings import LifeRun, ShortRun
from eqflow_companion.store.forecast import COSTS, Forecast, files_of
from eqflow_companion.store.kinds import KINDS, kind_of
from eqflow_companion.store.places import SHIPPED
from eqflow_core.data import ATTRACTORS
from eqflow_core.flow.network import WIDTH


def test_a_parameter_reaches_every_protocol_that_has_it_and_no_other():
    own = resolve("laptop", gamma=2, image_eta=0.2, eta=1, seed=5)
    runs = own.film, own.short_run, own.life_run, own.compact_run
    assert {(run.gamma, run.eta, run.seed) for run in runs} == {(2, 0.2, 5)}
    assert (own.eta, own.seed, own.pattern_unet.seed, own.flows.tau) == (1, 5, 5, 0.2)
    assert changed("laptop", {name: value_in(LAPTOP, name) for name in KNOBS}) == {}


def test_a_written_protocol_is_kept_but_for_what_a_profile_or_parameter_sets(capsys):
    study = Study.open("smoke", image_eta=0.3)
    usual = replace(SMOKE.short_run, eta=0.3)
    assert study.in_full(study.use(ShortRun())) == usual and not (study.edited or study.waiting)
    assert study.use(ShortRun(keep=0.5, eta=0.2)) == replace(usual, keep=0.5)
    assert "sets eta, in place" in capsys.readouterr().out


def test_an_edit_waits_with_a_forecast_until_it_is_asked_for(capsys):
    study, edit = Study(LAPTOP, chapter="05_artificial_life"), LifeRun(axis=(1, 0, 0))
    assert study.in_full(study.use(edit)) == study.settings.life_run == LifeRun()
    assert study.waiting == {"life_run": ["axis"]} and not study.edited
    assert re.search(
        r"changed axis.* up to \d+ new results.* \d+ (minutes|hours)", capsys.readouterr().out
    )
    assert study.in_full(edit, run_my_edit=True) == study.settings.life_run == edit
    assert study.edited and not study.waiting
    study.store.count_from_here(0)
    assert study.in_full(LifeRun()) == study.settings.life_run and not study.edited


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"gamma": 0}, "gamma .* must be positive, not 0"),
        ({"gamma": -1}, "gamma .* must be positive, not -1"),
        ({"gamma": 4}, "unstable at gamma = 4"),
        ({"axis": (0, 0, 0)}, "axis needs three numbers"),
        ({"axis": (1, 0)}, "axis needs three numbers"),
        ({"canvases": 2}, "The chapter sets canvases"),
    ],
)
def test_a_wrong_protocol_is_refused_in_its_own_cell(wrong, message):
    with pytest.raises(ValueError, match=message):
        Study.open().use(LifeRun(**wrong))


def test_a_misspelt_method_is_refused_at_once():
    with pytest.raises(ValueError, match="cycle"):
        Study.open(method="cylce")


def test_an_edited_noise_level_reaches_the_flows_of_both_protocols():
    (study := Study.open()).in_full(replace(LAPTOP.flows, tau=0.1), run_my_edit=True)
    assert study.system("lorenz").model.level == study.ours("lorenz").flows.tau * 100 - 1 == 9


def test_one_pattern_loads_no_other_and_keeps_its_own_claims():
    whole, study = turing.claims(Study.open()), Study.open(pattern="waves")
    study.store.used.clear()
    claims = turing.claims(study)
    assert claims == {id: whole[id] for id in ["turing.unet.moves.waves"]}
    assert all("waves" in file for file in study.store.used)


def test_the_forecast_adds_up_what_a_parameter_or_an_edit_changes():
    files = {"score-ring-0": 1, "flows-ring-0": 10, "exponents-0": 100}
    files |= {"trials-unet-life-skew-0": 2_400, "trials-unet-maze-skew-0": 24_000}

    def seconds(remake="", **knobs):
        return round(Forecast.of(files, resolve("laptop", **knobs), LAPTOP, remake).seconds)

    assert [seconds(), seconds(seed=1), seconds(tau=0.3)] == [0, 26_511, 110]
    assert seconds(horizon=LAPTOP.twins.horizon * 3) == 300
    assert [seconds(starts=25), seconds(starts=12), seconds(starts=12, gamma=2)] == [
        1_100,
        0,
        13_200,
    ]
    assert seconds(gamma=2, pattern="life") == 2_400
    assert [seconds("recompute"), seconds("retrain")] == [26_500, 26_511]
    longer = replace(LAPTOP, short_run=ShortRun(steps=400))
    assert Forecast.of(files, longer, LAPTOP) == (2, 52_800)


def test_the_forecast_orders_the_profiles_by_their_size():
    times = [
        Forecast.of(files_of(notebooks()), each, LAPTOP, "retrain") for each in PROFILES.values()
    ]
    assert list(PROFILES) == ["smoke", "quick", "laptop", "paper"]
    assert all(2 * less.seconds < more.seconds for less, more in pairwise(times))


def test_each_result_of_an_edit_is_counted_aloud(capsys):
    study = Study.open("smoke")
    study.store.count_from_here(7)
    study.flows(study.system("ring"))
    study.store.count_from_here(0)
    assert re.findall(r"Result (\d) of up to 7", capsys.readouterr().out) == ["1", "2"]


def test_the_waves_are_also_trained_for_longer_on_as_many_more_images():
    sizes = [(how.work, how.images, how.replica) for how in LAPTOP.shorter_waves]
    assert sizes == [(3_000, 256, 0), (3_000, 256, 1), (12_000, 1_024, 0), (48_000, 4_096, 0)]
    assert PROFILES["quick"].shorter_waves == [] and PROFILES["quick"].unets == {}


def test_the_shipped_costs_cover_the_shipped_files():
    chapters = json.loads(COSTS.read_bytes())["chapters"]
    listed = {file for files in chapters.values() for file in files}
    assert listed == {path.name for path in SHIPPED.iterdir()} - {COSTS.name}
    assert {kind_of(file) for file in listed} <= set(KINDS)


@pytest.mark.parametrize(
    ("words", "said"),
    [("", "ships"), ("-p starts 25", "minutes of one"), ("--retrain", "hours of one")],
)
def test_an_estimate_is_printed_and_nothing_is_built(words, said, tmp_path, capsys):
    assert main(["book", "--estimate", "--out", str(tmp_path / "out"), *words.split()]) == 0
    assert said in capsys.readouterr().out and not list(tmp_path.iterdir())


def test_the_parameters_offer_every_attractor_and_the_core_s_own_width():
    assert KNOBS["system"].choices == tuple(ATTRACTORS) and LAPTOP.width == WIDTH
