"""The demos of the smoke book, used as a reader would."""

import pytest
from playwright.sync_api import expect

TWO_FRAMES = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
CENTRE = "each => each.scrollIntoView({block: 'center', behavior: 'instant'})"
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
    demo = started(page, "life")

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

    before, box = picture(demo), demo.locator("canvas").bounding_box()
    page.mouse.move(box["x"] + 20, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 20, box["y"] + box["height"] / 2)
    assert picture(demo) != before, "Dragging must erase."
    page.mouse.up()
    look(after="Play")
    assert moving() and page.errors == []


def test_a_slow_browser_gets_the_recording_and_may_insist(site, visit):
    page = visit(f"{site}/book/index.html", SLOW_CLOCK, reduced_motion="no-preference")
    expect(page.locator(".eq-notice")).to_contain_text("only 0.50 steps a second")
    expect(page.locator(".eq-still img")).to_be_visible()
    page.get_by_role("button", name="Run it anyway").click()
    expect(page.locator(".eq-demo canvas")).to_be_visible()


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("delete window.WebAssembly", "needs WebAssembly"),
        ("window.fetch = async () => new Response('', {status: 404})", "HTTP 404"),
    ],
)
def test_a_demo_that_cannot_run_says_why_and_shows_the_recording(site, visit, script, reason):
    page = visit(f"{site}/book/index.html", script)
    expect(page.locator(".eq-notice")).to_contain_text(reason)
    expect(page.locator(".eq-still img")).to_be_visible()
    assert page.errors == []
