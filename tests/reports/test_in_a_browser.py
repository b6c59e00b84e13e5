import re

from tests.support import applicants

_UNTITLED_CHARTS = (
    "[...document.querySelectorAll('.picture')].filter(each => each.querySelectorAll('.axis').length < 2).length"
)
_BROKEN_FIGURES = """[...document.querySelectorAll('.figures dd')].filter(
    each => each.scrollWidth > each.clientWidth || each.clientHeight > 2 * parseFloat(getComputedStyle(each).fontSize)
).length"""
_CUT_TABLES = "[...document.querySelectorAll('.scroll')].filter(each => each.scrollWidth > each.clientWidth).length"
# The lender's own words on a model come from no query.
_WITHOUT_A_QUERY = """[...document.querySelectorAll('section')]
    .filter(each => !each.querySelector('details pre') && !each.innerText.startsWith('About the model')).length"""


def opened(browser, path):
    """The page's text, once it has shown no fault at a desk or on a phone."""
    page, faults = browser.new_page(offline=True), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
    page.goto(path.as_uri())
    text = page.locator("main").inner_text()
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    for width in (1280, 1100, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path.name
        assert page.evaluate(_BROKEN_FIGURES) == 0, path.name
    assert (faults, page.evaluate(_UNTITLED_CHARTS), page.evaluate(_WITHOUT_A_QUERY)) == ([], 0, 0), path.name
    assert not re.search(r"\b(nan|None|inf)\b", text), path.name
    page.close()
    return text


def test_every_demo_page_opens_cleanly(browser, demo):
    for path in demo.folder.glob("reports/**/*.html"):
        assert opened(browser, path)


def test_no_table_is_cut_off_on_a_laptop(browser, demo):
    page = browser.new_page(viewport={"width": 1000, "height": 800})
    for path in demo.folder.glob("reports/**/*.html"):
        page.goto(path.as_uri())
        assert page.evaluate(_CUT_TABLES) == 0, path.name


def test_nothing_runs_off_a_printed_page(browser, demo):
    page = browser.new_page(viewport={"width": 688, "height": 1000})  # A4 within its margins
    page.emulate_media(media="print")
    for path in demo.folder.glob("reports/**/*.html"):
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 688, path.name
    assert page.pdf().startswith(b"%PDF")


def test_a_category_named_like_a_script_is_shown_as_text(browser, lab):
    labels = {"own": "<script>", "rent": "<script>alert(1)</script>", "family": "x" * 300}
    lab.build(applicants().assign(home=lambda rows: rows.home.map(labels)), kind="glm")
    assert all(label in opened(browser, lab.folder / "reports/models/m.html") for label in list(labels.values())[:2])
