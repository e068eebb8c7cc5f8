"""Every page of the smoke book, served under a sub-path to a phone with no network."""

import re
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageColor
from playwright.sync_api import expect
from pypdf import PdfReader

from eqflow_companion.build import pdf
from eqflow_companion.build.plan import pages
from eqflow_companion.show import embed, style
from eqflow_companion.store.places import SOURCES

PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "color_scheme": "dark"}

TRY_CONTROLS = Path(__file__).with_name("try_controls.js").read_text("utf-8")
LOAD_PICTURES = """() => Promise.all([...document.images].map((image) => {
    image.loading = "eager";
    return image.decode();
}))"""
# With everything unfolded: whatever must be scrolled sideways, or reaches past the screen
CUT_OFF = """() => {
    for (const folded of document.querySelectorAll("article details")) folded.open = true;
    const parts = `img, table, pre, div.math, div.math mjx-container,
        .pst-scrollable-table-container, .cell_output`;
    return [...document.querySelectorAll(`article :is(${parts})`)]
        .filter((e) => e.scrollWidth > e.clientWidth + 1 || e.getBoundingClientRect().right > innerWidth)
        .map((e) => `${e.tagName}: ${e.textContent.slice(0, 60)}`);
}"""
CAN_SCROLL = """() => [...document.querySelectorAll("article *")]
    .filter((e) => /auto|scroll/.test(getComputedStyle(e).overflow))
    .map((e) => `${e.tagName}.${e.className}`)"""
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
        assert demo.bounding_box()["height"] < PHONE["viewport"]["height"] - 50

    assert [url for url in page.requests if not url.startswith(f"{site}/")] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
    assert page.evaluate(CUT_OFF) == []
    assert 1e5 < page.evaluate(BYTES_WITHOUT_MODELS) < 5e6

    for demo in demos:
        changes = demo.evaluate(TRY_CONTROLS)
        assert changes.pop("(doing nothing)") is False
        assert len(changes) >= 3 and all(changes.values()), changes
    assert page.errors == []


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_plots_follow_the_theme_and_images_keep_their_colours(site, visit, scheme):
    page = visit(f"{site}/notebooks/C_gray_scott.html", color_scheme=scheme)
    page.evaluate(LOAD_PICTURES)
    images, plot = (
        np.asarray(Image.open(BytesIO(figure.screenshot())).convert("RGB"))
        for figure in (page.locator(".eq-figure:visible").first, page.locator(".eq-figure").last)
    )
    assert (np.median(plot) < 40) if scheme == "dark" else (np.median(plot) > 240)
    red, _, blue = np.median(images[:, images.shape[1] // 8], 0)  # the first column: blank, so navy
    assert red < 30 and 50 < blue < 100


def luminance(pixel):
    return ((np.asarray(pixel[:3]) / 255 + 0.055) / 1.055) ** 2.4 @ [0.2126, 0.7152, 0.0722]


def test_each_colour_of_the_plots_stands_out_on_a_dark_page(site, visit):
    page = visit(f"{site}/book/index.html", color_scheme="dark")
    colours = ["white", style.BLUE, style.ORANGE, style.GREEN, style.RED, style.SKY, style.PURPLE]
    stripes = Image.fromarray(np.uint8([[ImageColor.getrgb(each) for each in colours]]))
    stripes.resize((70, 10), Image.Resampling.NEAREST).save(buffer := BytesIO(), "png")
    image = page.locator(".eq-figure img").first
    change = (
        "(image, src) => { image.nextSibling.remove(); image.src = src; return image.decode() }"
    )
    image.evaluate(change, embed.data_address("image/png", buffer.getvalue()))
    shown = Image.open(BytesIO(image.screenshot())).resize((7, 1), Image.Resampling.NEAREST)
    paper, *inks = map(luminance, np.asarray(shown)[0])
    assert paper < 0.02 and min(inks) + 0.05 > 3 * (paper + 0.05)


def test_a_tap_enlarges_a_figure_to_its_drawn_size_and_no_button_is_idle(site, visit):
    page = visit(f"{site}/book/index.html", **PHONE)
    expect(page.locator(".secondary-toggle:visible, #pst-back-to-top")).to_have_count(0)
    page.locator(".eq-figure a").first.tap()
    assert page.locator("dialog[open] img").bounding_box()["width"] >= 900
    page.get_by_role("button", name="Close").tap()
    expect(page.locator("dialog[open]")).to_have_count(0)
    page.wait_for_function("!history.state?.zoomed")
    page.locator(".eq-figure a").first.tap()
    page.go_back()
    expect(page.locator("dialog[open]")).to_have_count(0)
    assert page.url.endswith("index.html")


def test_a_tap_in_a_phone_s_contents_closes_them(site, visit):
    page = visit(f"{site}/notebooks/02_learning_dynamics.html", **PHONE)
    page.locator(".secondary-toggle:visible").tap()
    page.locator("dialog[open]").get_by_role("link", name="Exercises").tap()
    expect(page.locator("dialog[open]")).to_have_count(0)


def test_a_search_finds_a_numbered_table_and_lands_on_both_of_two_words(site, visit):
    page = visit(f"{site}/search.html?q=Table+1")
    expect(page.locator(".eq-exhibit a").first).to_have_attribute("href", re.compile("#table_1$"))
    page = visit(f"{site}/notebooks/02_learning_dynamics.html?highlight=flow+penalty")
    with_both = page.locator("article p:visible", has_text="penalty").filter(has_text="flow")
    expect(with_both.first).to_be_in_viewport()
    expect(page.locator("article span.highlighted").first).not_to_be_in_viewport()


def test_a_search_lands_on_its_match_and_a_solution_opens(site, visit):
    page = visit(f"{site}/search.html?q=Lyapunov")
    result = page.locator("#search-results li", has_text="Learning dynamics").first
    expect(result.locator(".context")).to_contain_text("Lyapunov")
    assert "\\" not in page.locator("#search-results").inner_text()
    result.get_by_role("link").click()
    expect(page.locator("article span.highlighted").first).to_be_in_viewport()
    page.get_by_text("Solution", exact=True).first.click()
    expect(page.locator(".eq-solution .cell_output").first).to_be_visible()
    assert page.errors == []


def test_the_pdf_has_every_page_with_its_formulas_stills_and_solutions(chromium, out):
    reader = PdfReader(pdf.write(SOURCES, out / "html", chromium))
    titles = [entry.title for entry in reader.outline if not isinstance(entry, list)]
    assert len(titles) == len(pages()) and "Artificial life" in titles[5]
    first = reader.pages[0]
    chapter = "".join(each.extract_text() for each in reader.pages[1:12])
    assert first.images and "times as many" in chapter and "\\nabla" not in chapter
    assert b"file://" not in (out / pdf.NAME).read_bytes()


def test_nothing_in_the_pdf_scrolls(site, out, visit):
    page = visit(f"{site}/book/index.html")
    page.emulate_media(media="print")
    page.set_content(pdf.joined(SOURCES, out / "html"))
    expect(page.locator(".eq-answers").first).to_be_visible()
    assert page.evaluate(CAN_SCROLL) == []


def test_a_page_opened_from_a_file_shows_its_recording(chromium, out, visit):
    page = visit((out / "html/book/index.html").as_uri())
    expect(page.locator(".eq-demo")).to_contain_text("eqflow book --serve")
    page.evaluate(LOAD_PICTURES)
    expect(page.locator(".eq-still img")).to_be_visible()
    assert page.errors == []
