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
TEXT_PX = "return parseFloat(getComputedStyle(document.documentElement).fontSize)"
OVERFLOW = "const root = document.documentElement; return root.scrollWidth - root.clientWidth"


@pytest.fixture(scope="module")
def axe():
    if not (folder := os.environ.get("EDGEPV_AXE")):
        pytest.skip("needs EDGEPV_AXE, a folder that .ci/install-axe has filled")
    return Path(folder, "node_modules/axe-core/axe.min.js").read_text("utf-8")


@pytest.mark.parametrize("route", ROUTES)
def test_axe_finds_no_violation(visit, device, browser, axe, route):
    visit(route)
    browser.execute_script(axe)
    assert browser.execute_async_script(AXE) == []
    device(360, "dark")
    browser.execute_script("document.querySelector('details')?.toggleAttribute('open')")
    assert browser.execute_async_script(AXE) == []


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


@pytest.mark.parametrize("route", [*ROUTES, "?winter"])
def test_it_fits_every_screen_and_breaks_no_number(visit, device, browser, route):
    visit(route, snapshot_at("2026-12-21T08:00Z") if "winter" in route else None)
    browser.execute_script(OPEN_ALL)
    # The first two are a phone that is zoomed to 200 %, and one whose text is set to 200 %.
    for width, text_px in ((180, 16), (360, 32), (320, 16), (760, 16), (1400, 16)):
        device(width, text_px=text_px)
        assert browser.execute_script(TEXT_PX) == text_px
        assert browser.execute_script(OVERFLOW) == 0, width
        assert browser.execute_script(OVERLAPS) == [], width
        assert browser.execute_script(BROKEN_NUMBERS) == [], width


def test_a_column_is_a_link_only_if_a_finger_can_hit_it(visit, find):
    for route, width, count in (("", 360, 7), ("", 1200, 13), ("history/2026-05", 1200, 30)):
        visit(route, width=width)
        links = [each for each in find(".columns a") if each.is_displayed()]
        assert len(links) == count and min(each.size["width"] for each in links) >= 28
    visit("history/2026-05", width=360)
    assert not find(".columns a")[0].is_displayed()
    assert min(each.size["height"] for each in find("#list a")) >= 28
