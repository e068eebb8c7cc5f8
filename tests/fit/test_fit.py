import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from anndata import AnnData
from safetensors import safe_open
from safetensors.torch import load_file, save_file
from scipy.sparse import csr_array

import eqflow_core
from eqflow_core import data
from eqflow_core.metrics import similarity
from eqflow_core.training import Recipe
from eqflow_fit.methods import networks

pytestmark = pytest.mark.filterwarnings("ignore:The flow is not determined")
METHODS = ["neural", "training-free"]
RING = data.ring(2_000).double().numpy()


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(networks, "SCORE_RECIPE", Recipe(20, 64, 0.01))
    monkeypatch.setattr(networks, "FLOW_RECIPE", Recipe(10, 64, 0.01))


@pytest.fixture
def saved(tmp_path):
    eqflow_core.fit(RING, "cycle").save(tmp_path / "flow.safetensors")
    return tmp_path / "flow.safetensors"


@pytest.mark.parametrize("method", ["auto", "neural"])
def test_a_ring_is_turned_in_its_own_units(method):
    units, offset = np.array([1e-4, 1e3]), np.array([5.0, -2e6])
    v = eqflow_core.fit(RING * units + offset, method)(RING * units + offset) / units
    rotation = torch.from_numpy(RING[:, ::-1] * [-1, 1])
    assert similarity(torch.from_numpy(v)[None], rotation[None]) > 0.95


def test_the_training_free_flow_of_a_gaussian_is_a_rotation(monkeypatch, rng):
    monkeypatch.setattr(networks, "SCORE_RECIPE", Recipe(600, 512, 0.01))
    x = torch.randn(5_000, 2, generator=rng)
    v = eqflow_core.fit(x, "training-free")(x)
    assert similarity(v[None], (x.flip(1) * torch.tensor([-1, 1]))[None]) > 0.95


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_repeats_exactly_and_leaves_global_state_alone(brief, method):
    state = torch.get_rng_state()
    first, again, other = (eqflow_core.fit(RING, method, seed)(RING) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
    assert torch.equal(state, torch.get_rng_state())
    assert torch.tensor(1e-30) * 1e-10 > 0  # denormals work again


@pytest.mark.parametrize("method", [*METHODS, "equations", "cycle"])
def test_a_saved_flow_opens_whole(brief, method, tmp_path):
    frame = pd.DataFrame(RING, columns=["größe", "b"])
    flow = eqflow_core.fit(frame, method, reverse=True)
    flow.save(str(tmp_path / "new folder" / "é.safetensors"))
    loaded = eqflow_core.load(tmp_path / "new folder" / "é.safetensors")
    assert loaded.method == method
    assert (loaded.summary, str(loaded)) == (flow.summary, str(flow))
    assert np.array_equal(loaded(frame[["b", "größe"]]), flow(RING))


@pytest.mark.parametrize(
    "container",
    [torch.tensor, pd.DataFrame, np.ndarray.tolist, AnnData, lambda x: AnnData(csr_array(x))],
)
def test_every_container_gives_the_same_flow(saved, container):
    flow = eqflow_core.fit(container(RING), "cycle")
    assert np.array_equal(np.asarray(flow(container(RING))), eqflow_core.load(saved)(RING))


def test_velocities_keep_the_shape_and_kind_of_the_points(saved):
    flow = eqflow_core.load(saved)
    assert flow([1, 0]).shape == (2,)
    assert flow(np.zeros((0, 2))).shape == (0, 2)
    assert flow(torch.zeros(4, 5, 2)).shape == (4, 5, 2)
    assert flow(torch.zeros(2)).dtype == torch.float32
    assert np.isnan(flow([[1, np.nan], [1, 0]])).tolist() == [[True, True], [False, False]]
    with pytest.raises(ValueError, match=r"shape \(..., 2\)"):
        flow(np.zeros((4, 3)))


def test_many_columns_use_probes(brief, rng):
    x = torch.randn(200, 30, generator=rng)
    with torch.no_grad():
        assert eqflow_core.fit(x, "neural")(x).isfinite().all()


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (RING, {"method": "training_free"}, "Did you mean 'training-free'"),
        (RING, {"seed": 0.5}, "whole number"),
        (RING, {"device": "abacus"}, "Use 'cpu'"),
        (RING, {"device": "cuda:99"}, "Use 'cpu'"),
        (RING, {"terms": ["sin(x3)"]}, "Unknown column 'x3'"),
        (RING, {"terms": ["__import__('os').getcwd()"]}, "Cannot read the term"),
        (RING, {"terms": ["log(x1)"]}, "not finite"),
        (RING, {"terms": [np.sin]}, "as text"),
        (RING, {"terms": "x1^7", "method": "cycle"}, "has no terms"),
        (RING, {"log1p": True}, "above -1"),
        (RING, {"pca": 3}, "from 2 to 2"),
        (RING, {"order": [1, 2]}, "each of 2000 rows"),
        (RING, {"order": ["G1"] * 2_000}, "ordered categories"),
        (RING[:50], {"method": "equations"}, "at least 100 rows"),
        (np.tile(RING, 6), {"method": "equations"}, "at most 10 columns"),
        (RING[:, 0], {}, "two or more columns"),
        (RING.T, {}, "transpose"),
        (RING + 0j, {}, "complex"),
        ("cells.csv", {}, "Pass an array"),
        (np.vstack([RING, [np.inf, 0]]), {}, "first row 2000"),
        (
            pd.DataFrame(RING).assign(batch=3),
            {"columns": ["0", "batch"]},
            r"'batch'\] are constant",
        ),
        (
            pd.DataFrame(RING).assign(cell="a"),
            {"columns": ["0", "cell"]},
            "'cell' has no numbers",
        ),
        (pd.DataFrame({"a": RING[:, 0], "cell": "a"}), {}, "two or more columns.*'cell': text"),
        (RING, {"columns": ["a", "b"]}, "no names"),
        (RING, {"arcsinh": 0}, "positive cofactor"),
        (RING, {"genes": ["a", "b", "c"]}, "more than 100"),
        (np.zeros((20, 32, 32, 2)), {}, "channels are last"),
    ],
)
def test_bad_input_names_its_cause(x, options, message):
    with pytest.raises(ValueError, match=message):
        eqflow_core.fit(x, **options)


def test_a_missing_column_is_named():
    frame = pd.DataFrame(RING, columns=["a", "b"])
    with pytest.raises(ValueError, match=r"needs the columns \['b'\]"):
        eqflow_core.fit(frame, "cycle")(frame.rename(columns={"b": "c"}))


def flip_last_bit(path):
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))


def from_the_future(path):
    with safe_open(path, "pt") as file:
        header = file.metadata() | {"format_version": "2"}
    save_file({name: value.clone() for name, value in load_file(path).items()}, path, header)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (flip_last_bit, "checksum fails"),
        (lambda path: path.write_bytes(path.read_bytes()[:500]), "damaged"),
        (lambda path: torch.save({}, path), "not a safetensors file"),
        (lambda path: save_file({"a": torch.ones(1)}, path), "not an eqflow flow"),
        (from_the_future, "format version 2.*Upgrade"),
    ],
)
def test_a_spoilt_file_is_refused(saved, spoil, message):
    spoil(saved)
    with pytest.raises(ValueError, match=message):
        eqflow_core.load(saved)


def test_the_public_interface_loads_no_book_library():
    code = (
        "import sys; from eqflow_core import *; "
        "print({'IPython', 'umap', 'diffusers', 'matplotlib', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
