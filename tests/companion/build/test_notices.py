"""A build that is not the standard one says so beside its verdicts."""

import pytest
from bs4 import BeautifulSoup

from eqflow_companion.build.overview import notice, tally
from eqflow_companion.chapters.claims import Claim
from eqflow_companion.chapters.main_claims import MAIN
from eqflow_companion.profiles.study import Study
from eqflow_companion.show.page import Page


def front_page(profile="laptop", changed=(), verdict="reproduced"):
    claims = {
        MAIN[0].test: Claim("", "", 1.0, 0.0, verdict=verdict).as_json(),
        MAIN[0].control: Claim("", "", 0.0, 0.0, verdict="not reproduced", why="a<b").as_json(),
    }
    records = {"one": {"profile": profile, "changed": changed, "claims": claims}}
    return notice(records) + tally(records)


def test_the_front_page_names_what_can_change_its_verdicts():
    assert "This build" not in front_page()
    assert "This build uses the quick profile, which" in front_page("quick")
    assert "This build uses data = a&lt;b, which" in front_page(changed=["data = a<b"])
    assert MAIN[0].text in front_page("quick")


def test_a_tick_stands_beside_its_control():
    _, result, meaning = BeautifulSoup(front_page(), "html.parser").select("td")
    assert result.strong.text.split() == ["✓", "Yes."] and meaning.strong.text.split() == [
        "✗",
        "No.",
    ]
    assert meaning.text.startswith(MAIN[0].meaning) and meaning.text.endswith("a<b")


def test_a_claim_with_no_mark_says_why():
    assert "Not judged" in front_page(verdict="not judged")
    assert "Not judged" not in front_page()


@pytest.mark.parametrize(
    ("profile", "notices"), [("smoke", ["Smoke"]), ("quick", ["Quick"]), ("laptop", [])]
)
def test_a_chapter_opens_by_naming_a_small_profile(profile, notices, monkeypatch):
    said = []
    monkeypatch.setattr(Page, "say", lambda page, text: said.append(text))
    monkeypatch.setattr("eqflow_companion.show.style.apply", lambda: None)
    Page("D_skew_symmetry", Study.open(profile))
    assert [text.strip("> *").split()[0] for text in said] == notices
