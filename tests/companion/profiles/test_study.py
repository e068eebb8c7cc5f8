import json
from dataclasses import replace

import pytest

from eqflow_companion.chapters import turing
from eqflow_companion.cli import main
from eqflow_companion.profiles import forecast
from eqflow_companion.profiles.parameters import KNOBS, changed, resolve, value_in
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import LAPTOP, SMOKE
from eqflow_companion.settings import ShortRun
from eqflow_companion.store.kinds import KINDS, kind_of
from eqflow_companion.store.places import SHIPPED


def test_a_parameter_reaches_every_protocol_that_has_it_and_no_other():
    own = resolve("laptop", gamma=2, image_eta=0.2, eta=1, seed=5)
    runs = own.film, own.short_run, own.long_run, own.life_run, own.compact_run
    assert {(run.gamma, run.eta, run.seed) for run in runs} == {(2, 0.2, 5)}
    assert (own.eta, own.seed, own.pattern_unet.seed, own.flows.tau) == (1, 5, 5, 0.2)
    assert changed("laptop", {name: value_in(LAPTOP, name) for name in KNOBS}) == {}


def test_a_written_protocol_is_adopted_but_for_what_a_profile_or_parameter_sets(capsys):
    study = Study.open("smoke", image_eta=0.3)
    assert study.use(ShortRun()) == replace(SMOKE.short_run, eta=0.3) and not study.edited
    run = study.use(ShortRun(keep=0.5, eta=0.2))
    assert run == study.settings.short_run == replace(SMOKE.short_run, eta=0.3, keep=0.5)
    said = capsys.readouterr().out
    assert study.edited and "You changed keep." in said and "sets eta, in place" in said
    for refused in (ShortRun(gamma=-1), ShortRun(flow="reweight")):
        with pytest.raises(ValueError, match="The chapter sets"):
            study.use(refused)
    assert study.use(ShortRun()).keep == 0.9 and not study.edited


def test_an_edited_noise_level_reaches_the_flows_of_both_protocols():
    (study := Study.open()).use(replace(LAPTOP.flows, tau=0.1))
    assert study.system("lorenz").model.level == study.ours("lorenz").flows.tau * 100 - 1 == 9


def test_one_pattern_loads_no_other_and_keeps_its_own_claims():
    whole, study = turing.claims(Study.open()), Study.open(pattern="waves")
    study.store.used.clear()
    claims = turing.claims(study)
    assert claims == {id: whole[id] for id in ("turing.unet.moves.waves", "turing.moves.waves")}
    assert all("waves" in file for file in study.store.used)


def test_the_forecast_adds_up_what_a_parameter_changes(tmp_path):
    file = tmp_path / "costs.json"
    files = {"score-ring-0": 1, "flows-ring-0": 10, "exponents-0": 100}
    files |= {"trials-unet-life-skew-0": 2_400, "trials-unet-maze-skew-0": 24_000}
    file.write_text(json.dumps({"chapters": {"a": files, "b": {"flows-ring-0": 10}}}))

    def seconds(chapters="ab", remake="", **knobs):
        return round(forecast.seconds_to_make(dict.fromkeys(chapters, knobs), remake, file))

    assert [seconds(), seconds(seed=1), seconds(tau=0.3), seconds("b", tau=0.3)] == [
        0,
        26_511,
        110,
        10,
    ]
    assert seconds(horizon=LAPTOP.twins.horizon * 3) == 300
    assert [seconds(starts=25), seconds(starts=12), seconds(starts=12, gamma=2)] == [
        1_100,
        0,
        13_200,
    ]
    assert seconds(gamma=2, pattern="life") == 2_400
    assert [seconds(remake="recompute"), seconds(remake="retrain")] == [26_500, 26_511]


def test_the_shipped_costs_cover_the_shipped_files():
    chapters = json.loads(forecast.COSTS.read_bytes())["chapters"]
    listed = {file for files in chapters.values() for file in files}
    assert listed == {path.name for path in SHIPPED.iterdir()} - {forecast.COSTS.name}
    assert {kind_of(file) for file in listed} <= set(KINDS)
    assert {knob for kind in KINDS.values() for knob in kind.knobs} <= set(KNOBS)


@pytest.mark.parametrize(
    ("words", "said"),
    [("", "ships"), ("-p starts 25", "minutes of one"), ("--retrain", "hours of one")],
)
def test_an_estimate_is_printed_and_nothing_is_built(words, said, tmp_path, capsys):
    assert main(["book", "--estimate", "--out", str(tmp_path / "out"), *words.split()]) == 0
    assert said in capsys.readouterr().out and not list(tmp_path.iterdir())
