import shutil

import pytest

import portopt

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
    # Without a graphics card Chromium emulates one, which costs more than drawing the charts.
    "--disable-gpu",
    "--disable-software-rasterizer",
]
LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 800}


@pytest.fixture(scope="module")
def tab():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    names = ("chromium", "chromium-browser", "google-chrome", "chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("no Chromium on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield browser.new_context(offline=True).new_page()
        browser.close()


@pytest.fixture
def visit(tab, tmp_path):
    """Open a result's report, and fail the test on any error or request that follows."""
    path, problems = tmp_path / "report.html", []
    listeners = {
        "console": lambda message: message.type == "error" and problems.append(message.text),
        "pageerror": lambda error: problems.append(str(error)),
        "request": lambda request: request.url != path.as_uri() and problems.append(request.url),
    }

    def open_report(result, size=LAPTOP):
        result.to_html(path)
        tab.set_viewport_size(size)
        tab.goto(path.as_uri())
        settle(tab)
        return tab

    for event, listener in listeners.items():
        tab.on(event, listener)
    yield open_report
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert problems == []


def settle(page):
    page.wait_for_selector("body[data-ready=true]")


def choose(page, control, label):
    page.locator(f"select[data-control={control}]").first.select_option(label=label)
    settle(page)


def figure(page, title):
    return page.locator("figure", has=page.locator("h3", has_text=title)).first


def plotted(page, title, name):
    script = "(chart, name) => chart.data.find((trace) => trace.name === name).y"
    return figure(page, title).locator(".chart").evaluate(script, name)


def assert_drawn_and_fits(page):
    marks = page.locator("figure").evaluate_all(
        "(all) => all.map((x) => x.querySelectorAll('.cartesianlayer .trace path').length)"
    )
    assert marks
    assert all(marks)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("kind", ["booked", "history", "frontiers", "validation"])
def test_charts_are_drawn_and_fit_a_phone(visit, results, kind):
    assert_drawn_and_fits(visit(results[kind], PHONE))


def test_a_what_if_needs_no_sideways_scrolling_on_a_phone(visit, market):
    options = {"holdings": dict.fromkeys(market, 0.25), "value": 1e7, "calibrate": False}
    rules = {"max_weight": 0.2, "max_var": 0.001}
    page = visit(portopt.measure_risk(market, {"SIM1": 1.0}, mandate=rules, **options), PHONE)
    tables = page.locator(".scroll", has=page.locator("th", has_text="After"))
    assert tables.evaluate_all("(all) => all.map((x) => x.scrollWidth - x.clientWidth)") == [0] * 3


def test_the_controls_choose_the_run_and_printing_fits_the_paper(visit, results):
    backtest = results["backtest"]
    page = visit(backtest)
    assert_drawn_and_fits(page)
    choose(page, "confidence", "95%")
    for model in ("ewma-normal", "equal-normal"):
        choose(page, "model", model)
        run = backtest.daily.query("model == @model and confidence == 0.95")
        drawn = plotted(page, "Returns against VaR", "Model VaR")
        assert drawn == pytest.approx(list(-run["var"]), rel=1e-6)
        worst = page.locator(".table:visible", has_text="The worst days").inner_text()
        assert f"{model} at 95%" in worst
        assert f"{run.loc[run['return'].idxmin(), 'date']:%Y-%m-%d}" in worst
    assert set(
        page.locator("[data-control=model]").evaluate_all("(all) => all.map((x) => x.value)")
    ) == {"equal-normal"}
    assert figure(page, "Capital").locator(".absent").is_visible()

    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    widths = page.locator(".chart:visible").evaluate_all("(all) => all.map((x) => x.layout.width)")
    assert set(widths) == {700}


def test_a_stress_test_draws_the_chosen_scenario(visit, results):
    scenario = results["stress"].scenarios[-1]
    page = visit(results["stress"], PHONE)
    choose(page, "scenario", scenario["name"])
    assert_drawn_and_fits(page)
    drawn = figure(page, "Parts of the return").locator(".chart").evaluate("(x) => x.data[0].x")
    assert sum(drawn) == pytest.approx(scenario["return"], rel=1e-5)


def test_hostile_names_are_inert_in_tables_legends_and_hover(visit, hostile, names, label):
    page = visit(hostile["backtest"])
    choose(page, "model", label)
    legend = figure(page, "Weights through time").locator(".legendtext").all_text_contents()
    assert legend[2:] == names[2:]
    assert legend[0].startswith("</script><scrip")
    frontiers = figure(page, "Expected return against VaR")
    frontiers.locator(".chart").evaluate(
        "(x) => Plotly.Fx.hover(x, [{curveNumber: 0, pointNumber: 0}])"
    )
    hover = frontiers.locator(".hovertext").text_content()
    assert label in hover
    assert any(name in hover for name in names[2:4])
    assert page.locator("td", has_text=label).count() > 0
    assert page.locator("main img, main script").count() == 0
    assert page.evaluate("window.hacked") is None


def test_an_inspection_draws_the_chosen_asset(visit, hostile, names):
    inspection = hostile["inspection"]
    page = visit(inspection, PHONE)
    choose(page, "asset", names[1])
    assert_drawn_and_fits(page)
    expected = inspection.curves(names[1])["hill"]["xi"]
    assert plotted(page, "Hill plot", "Hill estimate") == pytest.approx(expected, rel=1e-6)
    assert names[1] in figure(page, "Hill plot").locator("h3").inner_text()
    assert page.evaluate("window.hacked") is None
