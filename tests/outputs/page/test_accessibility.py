"""The page with a keyboard, a screen reader, large text and a finger."""

import os
from pathlib import Path

import pytest

from tests.support.pages import ROUTES
from tests.support.snapshots import snapshot_at

OPEN_ALL = "document.querySelectorAll('details').forEach((each) => (each.open = true))"
AXE = """
const tags = ['wcag2a', 'wcag2aa', 'wcag21a', 'wcag21aa', 'wcag22aa', 'best-practice'];
axe.run({runOnly: tags, resultTypes: ['violations']}).then(({violations}) => arguments[0](
  violations.flatMap(({id, nodes}) => nodes.map(({html}) => `${id}: ${html.slice(0, 120)}`))));
"""
OVERLAPS = """
const labels = [...document.querySelectorAll('.tick span, .level span, .name')]
  .map((label) => [label.textContent, label.getBoundingClientRect()]).filter(([, b]) => b.width);
return labels.filter(([, a], n) => labels.slice(n + 1).some(([, b]) =>
  a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom)).map(([t]) => t);
"""
BROKEN_NUMBERS = """
const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), broken = [];
while (texts.nextNode()) {
  for (const found of texts.currentNode.data.matchAll(/\\d[\\d.,:]*\\d/g)) {
    const range = new Range();
    range.setStart(texts.currentNode, found.index);
    range.setEnd(texts.currentNode, found.index + found[0].length);
    if (new Set([...range.getClientRects()].map((box) => box.top)).size > 1) broken.push(found[0]);
  }
}
return broken;
"""
OVERFLOW = "const root = document.documentElement; return root.scrollWidth - root.clientWidth"


@pytest.fixture(scope="module")
def axe():
    if not (folder := os.environ.get("EDGEPV_AXE")):
        pytest.skip("needs EDGEPV_AXE, a folder that .ci/install-axe has filled")
    return Path(folder, "node_modules/axe-core/axe.min.js").read_text("utf-8")


@pytest.mark.parametrize(("width", "scheme"), [(1200, "light"), (360, "dark")])
def test_axe_finds_no_violation(visit, browser, axe, width, scheme):
    for route in ROUTES:
        visit(route, width=width, scheme=scheme)
        # The three next days have one form, so the table of the first stands for all.
        browser.execute_script(
            f"{axe}; {OPEN_ALL.replace('details', ':not(.day + .day) > details')}"
        )
        assert browser.execute_async_script(AXE) == [], route


def test_every_chart_has_its_figures_within_the_keyboards_reach(visit, find, browser):
    for route in ROUTES[:-1]:
        visit(route)
        for chart in find(".plot"):
            card = chart.find_element("xpath", "..")
            assert chart.find_element("tag name", "span").accessible_name.startswith("Chart. ")
            if card.get_attribute("id").startswith("by-"):  # its table is always open
                assert find("#list td")[0].is_displayed()
                continue
            card.find_element("tag name", "summary").send_keys("\ue007\ue004")  # Enter, Tab
            table = browser.switch_to.active_element
            assert table.accessible_name and table.find_element("tag name", "td").is_displayed()


@pytest.mark.parametrize(
    ("width", "text_px"),
    [(180, 16), (360, 32), (320, 16), (760, 16), (1400, 16)],
    ids=["a phone zoomed to 200 %", "a phone with text at 200 %", "320", "760", "1400"],
)
def test_it_fits_the_screen_and_breaks_no_number(visit, browser, request, width, text_px):
    def set_text_size(size_px):
        browser.execute_cdp_cmd("Page.setFontSizes", {"fontSizes": {"standard": size_px}})

    request.addfinalizer(lambda: set_text_size(16))
    set_text_size(text_px)
    for route, snapshot in (*((r, None) for r in ROUTES), ("", snapshot_at("2026-12-21T08:00Z"))):
        visit(route, snapshot, width)
        browser.execute_script(OPEN_ALL)
        assert browser.execute_script(OVERFLOW) == 0, route
        assert browser.execute_script(OVERLAPS) == [], route
        assert browser.execute_script(BROKEN_NUMBERS) == [], route


def test_a_column_is_a_link_only_if_a_finger_can_hit_it(visit, find):
    for route, width, count in (("", 360, 7), ("", 1200, 13), ("history/2026-05", 1200, 30)):
        visit(route, width=width)
        links = [each for each in find(".columns a") if each.is_displayed()]
        assert len(links) == count and min(each.size["width"] for each in links) >= 28
    visit("history/2026-05", width=360)
    assert not find(".columns a")[0].is_displayed()
    assert min(each.size["height"] for each in find("#list a")) >= 28
