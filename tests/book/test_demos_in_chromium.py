"""The demos of the smoke book, used as a reader would."""

import re

import pytest
from playwright.sync_api import expect

TWO_FRAMES = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
CENTRE = "each => each.scrollIntoView({block: 'center', behavior: 'instant'})"
PHONE = {"viewport": {"width": 390, "height": 740}, "has_touch": True, "is_mobile": True}
FAST_CLOCK = "let time = 0; performance.now = () => (time += 8);"
SLOW_CLOCK = "let time = 0; performance.now = () => (time += 2000);"


def started(page, module):
    demo = page.locator(f"[data-module={module}]")
    demo.scroll_into_view_if_needed()
    expect(demo.locator(".eq-live")).to_be_visible()
    return demo


def picture(demo):
    demo.page.evaluate(TWO_FRAMES)
    return demo.locator("canvas").first.evaluate("canvas => canvas.toDataURL()")


def test_a_demo_loads_on_demand_and_answers_keys_and_touch(site, visit):
    page = visit(f"{site}/notebooks/02_learning_dynamics.html", has_touch=True)

    def models():
        return sum(url.endswith(".safetensors") for url in page.requests)

    page.evaluate(TWO_FRAMES)
    assert models() == 0
    demo = started(page, "plane")
    assert models() == 1
    pictures = [picture(demo), picture(demo)]
    assert pictures.pop() == pictures[0], "It must wait when the reader asks for less motion."
    for act in (
        lambda: demo.locator("canvas").tap(position={"x": 30, "y": 30}),
        lambda: [demo.locator("canvas").press(key) for key in ("ArrowRight", "Enter")],
        lambda: demo.get_by_role("slider").press("ArrowRight"),
        lambda: page.evaluate("document.documentElement.dataset.theme = 'dark'"),
    ):
        act()
        pictures.append(picture(demo))
        assert pictures[-1] not in pictures[:-1]
    assert page.url.endswith("02_learning_dynamics.html") and page.errors == []


def test_the_landing_page_plays_but_not_off_screen_or_when_paused(site, visit):
    small = {"width": 900, "height": 500}
    page = visit(
        f"{site}/book/index.html", FAST_CLOCK, reduced_motion="no-preference", viewport=small
    )
    demo = started(page, "plane")

    def moving():
        page.evaluate(TWO_FRAMES)
        return picture(demo) != picture(demo)

    def look(after=None):
        if after:
            demo.get_by_role("button", name=after).click()
        demo.locator("canvas").evaluate(CENTRE)

    look()
    assert moving()
    page.evaluate("scrollTo({top: document.body.scrollHeight, behavior: 'instant'})")
    assert not moving()
    look()
    assert moving()
    look(after="Pause")
    assert not moving()
    look(after="Play")
    assert moving() and page.errors == []


def test_a_slow_browser_gets_the_recording_and_may_insist(site, visit):
    page = visit(f"{site}/book/index.html", SLOW_CLOCK, reduced_motion="no-preference")
    page.locator(".eq-demo").scroll_into_view_if_needed()
    expect(page.locator(".eq-notice")).to_contain_text("only 0.50 steps a second")
    expect(page.locator(".eq-still img")).to_be_visible()
    page.get_by_role("button", name="Run it anyway").click()
    page.get_by_role("button", name="Reset all").click()
    for _ in range(10):
        page.evaluate(TWO_FRAMES)
    expect(page.locator(".eq-demo canvas")).to_be_visible()


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("delete window.WebAssembly", "needs WebAssembly"),
        ("window.fetch = async () => new Response('', {status: 404})", "HTTP 404"),
    ],
)
def test_a_demo_that_cannot_run_says_why_and_shows_the_recording(site, visit, script, reason):
    page = visit(f"{site}/notebooks/05_artificial_life.html", script)
    page.locator(".eq-demo").scroll_into_view_if_needed()
    expect(page.locator(".eq-notice")).to_contain_text(reason)
    expect(page.locator(".eq-still img")).to_be_visible()
    assert page.errors == []


def swipe(page, canvas, across, down):
    """A real touch, which the browser may turn into a scroll."""
    canvas.evaluate(CENTRE)
    box, session = canvas.bounding_box(), page.context.new_cdp_session(page)
    x, y = box["x"] + box["width"] / 2 - across / 2, box["y"] + box["height"] / 2 - down / 2
    for step in range(11):
        point = {"x": x + across * step / 10, "y": y + down * step / 10}
        event = {"type": "touchMove" if step else "touchStart", "touchPoints": [point]}
        session.send("Input.dispatchTouchEvent", event)
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


@pytest.mark.parametrize(
    ("chapter", "module"),
    [
        ("05_artificial_life", "life"),
        ("C_gray_scott", "gray_scott"),
        ("04_uniqueness", "field_map"),
    ],
)
def test_a_swipe_upwards_only_scrolls_and_one_sideways_edits(site, visit, chapter, module):
    page = visit(f"{site}/notebooks/{chapter}.html", **PHONE)
    demo = started(page, module)
    canvas, before = demo.locator("canvas").first, picture(demo)
    swipe(page, canvas, 160, 0)
    assert (edited := picture(demo)) != before
    top = page.evaluate("scrollY")
    swipe(page, canvas, 6, -120)
    page.wait_for_function(f"scrollY > {top}")
    assert picture(demo) == edited


def test_a_failed_download_leaves_the_menu_true_and_reset_restores_the_opening(site, visit):
    page = visit(f"{site}/book/index.html")
    demo, held = started(page, "plane"), []
    menu, slider, notice = (
        demo.get_by_role("combobox"),
        demo.get_by_role("slider"),
        demo.get_by_role("status"),
    )
    first = menu.input_value(), slider.input_value()
    expect(demo).to_contain_text("Shift+arrows")
    page.route("**/*.safetensors", lambda route: held.append(route))
    menu.select_option(index=1)
    slider.press("ArrowRight")
    expect(notice).to_contain_text("Loading")
    while not held:
        page.evaluate(TWO_FRAMES)
    held[0].fulfill(status=503)
    expect(notice).to_contain_text("HTTP 503")
    assert menu.input_value() == first[0]

    page.unroute("**/*.safetensors")
    menu.select_option(index=1)
    slider.press("End")
    expect(notice).to_be_hidden()
    assert menu.input_value() != first[0] and slider.input_value() != first[1]
    demo.get_by_role("button", name="Reset all").click()
    expect(menu).to_have_value(first[0])
    expect(slider).to_have_value(first[1])


@pytest.mark.parametrize(
    ("chapter", "module", "settings", "words"),
    [
        ("01_introduction", "rules", {"Shear": "1"}, "100% are on the ring"),
        ("01_introduction", "rules", {"Turn": "0.8", "Drift": "1"}, "The ring is lost"),
        (
            "C_gray_scott",
            "gray_scott",
            {"Feed F": "0.07", "Kill κ": "0.02"},
            "fills the dish.*lower F and raise κ",
        ),
        ("C_gray_scott", "gray_scott", {"Feed F": "0.002"}, "died out.*raise F, and"),
    ],
)
def test_a_readout_says_what_the_picture_shows(site, visit, chapter, module, settings, words):
    page = visit(f"{site}/notebooks/{chapter}.html")
    demo = started(page, module)
    for name, value in settings.items():
        demo.get_by_role("slider", name=name).fill(value)
    demo.get_by_role("button", name="Restart").click()
    demo.get_by_role("button", name="Step").evaluate(
        "step => { for (let n = 0; n < 40; n++) step.click() }"
    )
    demo.get_by_role("button", name="Play").click()
    expect(demo.locator(".eq-readout")).to_contain_text(re.compile(words))


def test_a_swipe_upwards_from_a_slider_leaves_it_and_one_sideways_moves_it(site, visit):
    page = visit(f"{site}/notebooks/C_gray_scott.html", **PHONE)
    demo = started(page, "gray_scott")
    slider, shown = demo.get_by_role("slider").first, demo.locator(".eq-value").first
    before = slider.input_value(), shown.inner_text()
    slider.evaluate(CENTRE)
    box, session = slider.bounding_box(), page.context.new_cdp_session(page)
    for step in range(11):
        point = {"x": box["x"] + 0.9 * box["width"], "y": box["y"] + 15 - 12 * step}
        event = {"type": "touchMove" if step else "touchStart", "touchPoints": [point]}
        session.send("Input.dispatchTouchEvent", event)
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.evaluate(TWO_FRAMES)
    assert (slider.input_value(), shown.inner_text()) == before
    swipe(page, slider, 100, 0)
    expect(shown).not_to_have_text(before[1])


@pytest.mark.parametrize(("width", "height"), [(1366, 625), (320, 568)])
def test_the_twins_are_large_enough_and_share_the_screen_with_their_buttons(
    site, visit, width, height
):
    page = visit(
        f"{site}/notebooks/02_learning_dynamics.html", viewport={"width": width, "height": height}
    )
    demo = started(page, "twins")
    first, buttons = (demo.locator(part).first.bounding_box() for part in ("canvas", ".eq-buttons"))
    assert first["width"] >= min(180, width / 3)
    assert buttons["y"] + buttons["height"] - first["y"] < height - 64


def test_the_twins_curve_ends_where_they_leave_the_data(site, visit):
    demo = started(visit(f"{site}/notebooks/02_learning_dynamics.html"), "twins")
    step = demo.get_by_role("button", name="Step")  # a smoke flow keeps nothing in place
    step.evaluate("step => { for (let n = 0; n < 40; n++) step.click() }")
    expect(demo.locator(".eq-readout")).to_contain_text("have left the data")


@pytest.mark.parametrize(
    ("chapter", "module", "menu"),
    [("03_turing_patterns", "turing", "Flow"), ("05_artificial_life", "life", "Rule")],
)
def test_the_gaussian_flow_is_a_choice(site, visit, chapter, module, menu):
    demo = started(page := visit(f"{site}/notebooks/{chapter}.html"), module)
    before = demo.locator(".eq-readout").inner_text()
    demo.get_by_role("combobox", name=menu).select_option("gaussian")
    expect(demo.locator(".eq-readout")).not_to_have_text(before)
    assert page.errors == [] and not demo.locator(".eq-notice").text_content()
