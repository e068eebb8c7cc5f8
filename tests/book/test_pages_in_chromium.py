"""Every page of the smoke book, served under a sub-path to a phone with no network."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from eqflow_companion.build.plan import pages

PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "color_scheme": "dark"}

TRY_CONTROLS = Path(__file__).with_name("try_controls.js").read_text("utf-8")
LOAD_PICTURES = """() => Promise.all([...document.images].map((image) => {
    image.loading = "eager";
    return image.decode();
}))"""
BYTES_WITHOUT_MODELS = """() => performance.getEntries()
    .filter((entry) => entry.decodedBodySize && !entry.name.endsWith(".safetensors"))
    .reduce((sum, entry) => sum + entry.decodedBodySize, 0)"""


@pytest.mark.parametrize("name", pages())
def test_a_page_loads_whole_and_every_control_changes_its_picture(site, visit, name):
    page = visit(f"{site}/{name}.html", **PHONE)
    page.evaluate("() => window.MathJax?.startup?.promise")
    expect(page.locator(".math:not(:has(mjx-container)), mjx-merror")).to_have_count(0)
    page.evaluate(LOAD_PICTURES)
    demos = page.locator(".eq-demo").all()
    for demo in demos:
        demo.scroll_into_view_if_needed()
        expect(demo.locator(".eq-live")).to_be_visible()
        assert demo.evaluate("demo => demo.scrollWidth <= demo.clientWidth")

    assert [url for url in page.requests if not url.startswith(f"{site}/")] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
    assert 1e5 < page.evaluate(BYTES_WITHOUT_MODELS) < 5e6

    for demo in demos:
        changes = demo.evaluate(TRY_CONTROLS)
        assert changes.pop("(doing nothing)") is False
        assert len(changes) >= 3 and all(changes.values()), changes
    assert page.errors == []


def test_a_page_opened_from_a_file_shows_its_recording(chromium, out, visit):
    page = visit((out / "html/book/index.html").as_uri())
    expect(page.locator(".eq-demo")).to_contain_text("eqflow book --serve")
    page.evaluate(LOAD_PICTURES)
    expect(page.locator(".eq-still img")).to_be_visible()
    assert page.errors == []
