"""The widget that fits a table, called as its controls call it."""

from base64 import b64decode
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import eqflow_core
from eqflow_companion.show.play.data_studio import DataStudio
from eqflow_fit.command.run import Options

ANGLES = np.random.default_rng(0).uniform(0, 2 * np.pi, 300)
RING = np.c_[np.cos(ANGLES), np.sin(ANGLES)] + np.random.default_rng(1).normal(0, 0.05, (300, 2))


@pytest.fixture
def ring(tmp_path):
    frame = pd.DataFrame(3 + RING, columns=["a", "b"]).assign(c=RING[::-1, 0], turn=ANGLES)
    frame.to_csv(tmp_path / "ring.csv", index=False)
    return tmp_path / "ring.csv"


def fit(studio):
    studio.job.start()
    studio.job.wait()
    return studio.job.notice.value


def test_the_widget_fits_the_chosen_columns_of_an_upload(ring, upload):
    studio = DataStudio(ring, 0)
    frame = pd.DataFrame(RING, columns=["p", "q, r"]).assign(other=RING[::-1, 0])
    upload(studio, "mine.csv", frame.to_csv(index=False).encode())
    assert studio.columns.options == ("p", "q, r", "other")
    studio.columns.value, studio.method.value = ("p", "q, r"), "cycle"
    studio.job.start_button.click()
    studio.job.wait()
    link = BeautifulSoup(studio.result.value, "html.parser").select_one(
        "[download='mine_velocities.csv']"
    )
    written = pd.read_csv(BytesIO(b64decode(link["href"].split(",")[1])))
    assert list(written) == ["v_p", "v_q, r"]
    assert np.allclose(written, eqflow_core.fit(RING, "cycle")(RING))


def test_the_widget_shows_its_errors(ring, upload):
    studio = DataStudio(ring, 0)
    studio.columns.value = ("a",)
    studio.job.start()
    studio.job.wait()
    assert "two or more columns" in studio.job.notice.value
    upload(studio, "empty.csv", b"")
    assert "The file is empty" in studio.notice.value
    upload(studio, "unclear.csv", b"a;b\n7;2\n1,234;5\n")
    assert "This page has no --decimal: for that, run the command" in studio.notice.value


def test_the_widget_starts_from_the_notebooks_parameters(ring):
    studio = DataStudio(ring, 0, Options("a,b", method="cycle", order="turn", log1p=True))
    assert studio.columns.value == ("a", "b") and "c" in studio.columns.options
    assert (studio.method.value, studio.order.value, studio.log1p.value) == ("cycle", "turn", True)
    assert "300 rows of ring.csv" in fit(studio) and "The fit of ring.csv" in studio.result.value
    assert "--" not in BeautifulSoup(studio.result.value, "html.parser").text


def test_a_file_on_its_way_is_not_fitted_and_nor_is_the_one_before(ring, upload):
    studio = DataStudio(ring, 0, Options("a,b", method="cycle"))
    fit(studio)
    content = b"x,y\n" + b"0.123456789,0.987654321\n0.2,0.3\n" * 100_000
    upload(studio, "large.csv", content, pieces=1)
    assert not studio.result.value and not studio.job.notice.value
    assert "large.csv has not arrived" in fit(studio) and not studio.result.value
    upload(studio, "large.csv", content)
    assert studio.upload.file.read_bytes() == content and "200,000 rows" in studio.notice.value


def test_a_changed_setting_drops_the_result_which_offers_every_file_of_the_report(ring):
    studio = DataStudio(ring, 0, Options(method="cycle"))
    studio.job.start()
    studio.job.wait()
    assert all(name in studio.result.value for name in ("summary.json", "model.safetensors"))
    studio.reverse.value = True
    assert not studio.result.value and "Press Fit again" in studio.job.notice.value
