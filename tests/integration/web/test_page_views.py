"""The page's past forecasts, overlays, search, download and address."""

import re
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from galecast.config.products import ProductKeys
from galecast.coordinator import commands
from galecast.coordinator.fit.planning import FitRequest
from galecast.coordinator.forecast.forecasting import ForecastRequest
from galecast.coordinator.forecast.scoring import score_forecasts
from galecast.domain.times import DAY, HOUR, format_time, to_datetime
from galecast.simulation import simulate
from tests.integration.web.test_page import numbers
from tests.serving import serve
from tests.stores import fill, new_store, put

pytestmark = pytest.mark.slow

# Hourly readings from 1 January 2024, rising by 1 MW an hour at each of two farms of 100 MW.
START, HOURS = 1_704_067_200, 40
ISSUES = range(30, 36)
NAMES = ["Côte d'Or", "North Hill 2"]
PRODUCTS = {
    "intraday": ProductKeys(horizons="1h..3h"),
    "trial": ProductKeys(shadows="intraday", model="persistence"),
}


def hour(number):
    return START + number * HOUR


def stamps(hours):
    return [to_datetime(hour(number)) for number in hours]


@pytest.fixture(scope="module")
def rising(server, tmp_path_factory):
    """Persistence serves, so the forecast issued at hour h is h MW for each farm."""
    inbox = tmp_path_factory.mktemp("inbox")
    settings = {"model": "persistence", "products": PRODUCTS, "timezone": "Europe/Paris"}
    with new_store(server, inbox=inbox, **settings) as services:
        put(services, "farms", {"farm": NAMES, "capacity_mw": 100.0, "region": "west"})
        hours = range(1, HOURS + 1)
        for name, speed in zip(NAMES, (4.0, 8.0), strict=True):
            power = {"time": stamps(hours), "farm": name, "power": np.array(hours, float)}
            put(services, "power", power)
            for issued, stronger in ((24, 0), (34, 2)):
                run = {"issue_time": to_datetime(hour(issued)), "time": stamps(range(issued, 48))}
                wind = {"farm": name, "wind_speed": speed + stronger, "wind_direction": 270.0}
                put(services, "weather", run | wind)
        for issued, mean in ((31, 7.0), (34, 9.0)):
            bought = {"issue_time": to_datetime(hour(issued)), "name": "national", "mean": mean}
            targets = {"target_time": stamps(range(issued + 1, 40))}
            put(services, "forecasts", bought | targets, provider="acme")
        for product in PRODUCTS:
            commands.fit(services, FitRequest(until=hour(ISSUES[0]), product=product))
            for issued in ISSUES:
                commands.forecast(services, ForecastRequest(at=hour(issued), product=product))
        score_forecasts(services.store)
        with serve(services) as client:
            yield SimpleNamespace(client=client, address=f"{client.base_url}/", inbox=inbox)


def points(rising, part, issued, **more):
    view = {"level": "national", "name": "national", "quantity": "power"}
    answer = rising.client.get(
        f"/page/{part}", params=view | {"as_of": format_time(hour(issued))} | more
    )
    return dict(answer.raise_for_status().json()["points"])


def test_the_wind_is_that_of_the_run_known_at_the_issue_time(rising):
    assert points(rising, "wind", 33) == pytest.approx({hour(h): 6 for h in range(33, 37)})
    assert points(rising, "wind", 34) == pytest.approx({hour(h): 8 for h in range(34, 38)})


def test_a_rival_is_laid_over_as_it_stood_at_the_issue_time(rising):
    assert points(rising, "rival", 33, rival="acme") == {hour(h): 7 for h in (34, 35, 36)}
    assert points(rising, "rival", 34, rival="acme") == {hour(h): 9 for h in (35, 36, 37)}
    assert points(rising, "rival", 30, rival="acme") == {}
    trial = points(rising, "rival", 32, rival="trial")
    assert trial == pytest.approx({hour(h): 64 for h in (33, 34, 35)})


def test_persistence_errs_by_the_rise_over_each_horizon(rising):
    errors = points(rising, "persistence", 35)
    assert errors == pytest.approx({HOUR: 1, 2 * HOUR: 2, 3 * HOUR: 3})


def test_an_operator_finds_what_was_said_and_when_and_shares_the_view(visit, rising):
    page = visit(rising.address)
    means = page.locator("#values td:nth-child(2)")
    expect(means).to_have_text(["70.0"] * 3)
    page.fill("#at", "2024-01-02T10:20")
    expect(page.locator("#issued")).to_contain_text("2 Jan 10:00")
    expect(means).to_have_text(["66.0"] * 3)
    expect(page.locator("#farms td:nth-child(2)")).to_have_text(["33.0"] * 2)
    expect(page.locator("#view-notes")).to_contain_text("As of 2 Jan 10:20")
    page.click("#earlier")
    expect(means).to_have_text(["64.0"] * 3)

    page.select_option("#target", str(hour(35)))
    said = page.locator("#revisions-values td:nth-child(3)")
    expect(said).to_have_text(["64.0", "66.0", "68.0"])
    expect(page.locator("#revisions-note")).to_contain_text("Measured: 70.0 MW")
    page.select_option("#over", "acme")
    page.select_option("#zone", "UTC")

    shared = visit(page.url)
    expect(shared.locator("#issued")).to_contain_text("2 Jan 08:00")
    expect(shared.locator("#fan .legend")).to_contain_text("acme")
    expect(shared.locator("#errors .legend")).to_contain_text("persistence")
    expect(shared.locator("#target")).to_have_value(str(hour(35)))
    shared.click("#live")
    expect(shared.locator("#issued")).to_contain_text("2 Jan 11:00")
    expect(shared.locator("#view-notes")).to_be_hidden()


@pytest.mark.parametrize("at", ["2024-01-02T09", "2024-01-02 09:00", "2024-01-02T10:00+01:00"])
def test_a_time_written_by_hand_is_read_alike_by_page_and_server(visit, rising, at):
    page = visit(f"{rising.address}#at={at}", timezone_id="Asia/Tokyo")
    expect(page.locator("#view-notes")).to_contain_text("As of 2 Jan 10:00")
    expect(page.locator("#issued")).to_contain_text("2 Jan 10:00")


def test_a_typed_date_waits_for_enter_and_follows_the_back_button(visit, rising):
    page = visit(f"{rising.address}#zone=UTC", locale="en-US")
    expect(page.locator("#at")).to_have_value("2024-01-02T11:00")
    page.focus("#at")
    page.keyboard.type("0101")
    assert "at=" not in page.url
    page.keyboard.press("Enter")
    expect(page.locator("#view-notes")).to_contain_text("As of 1 Jan 11:00")
    page.go_back()
    expect(page.locator("#at")).to_have_value("2024-01-02T11:00")


def test_stepping_back_keeps_the_button_the_outcome_and_the_board(visit, rising):
    page = visit(f"{rising.address}#from={format_time(hour(34))}&target={format_time(hour(38))}")
    expect(page.locator("#issued")).to_contain_text("2 Jan 12:00")
    box = page.locator("#earlier").bounding_box()
    for issued in ("11:00", "10:00"):
        page.mouse.click(box["x"] + 5, box["y"] + 5)
        expect(page.locator("#issued")).to_contain_text(issued)
    expect(page.locator("#revisions-note")).to_contain_text("Measured: 76.0 MW")
    expect(page.locator("#view-notes")).to_contain_text("The chart begins at")
    page.locator("#fan .u-over").click(position={"x": 2, "y": 50})
    expect(page.locator("#target")).to_have_value(str(hour(27)))


def test_an_explanation_that_fails_once_is_asked_for_again(visit, rising):
    page = visit(rising.address)
    refusal = {"status": 404, "json": {"error": "Not yet."}}
    page.route("**/api/v1/explanation*", lambda route: route.fulfill(**refusal), times=1)
    page.locator("#farms").get_by_text(NAMES[1]).click()
    expect(page.locator("#explanation-note")).to_have_text("Not yet.")
    page.evaluate("dispatchEvent(new Event('visibilitychange'))")
    expect(page.locator("#explanation-note")).not_to_have_text("Not yet.")
    expect(page.locator("#offline")).to_be_hidden()


def test_a_comparison_is_of_the_quantity_that_is_asked_for(rising):
    def asked(quantity):
        query = {"rival": "trial", "quantity": quantity}
        return rising.client.get("/api/v1/comparison", params=query).status_code

    assert (asked("power"), asked("wind_speed")) == (200, 404)


def test_the_hour_that_comes_twice_is_told_apart(visit, rising):
    autumn = [1_729_989_000 + hours * HOUR for hours in range(3)]
    script = """async (times) => {
        const { stamp } = await import(new URL("status.js", document.querySelector(
            "script[src*='main.js']").src));
        return times.map((time) => stamp("Europe/Paris", time));
    }"""
    found = visit(rising.address).evaluate(script, autumn)
    assert found == ["27 Oct 02:30 (first)", "27 Oct 02:30 (second)", "27 Oct 03:30"]


def test_the_download_holds_the_range_on_view(visit, rising):
    span = f"from={format_time(hour(10))}&at={format_time(hour(33))}"
    page = visit(f"{rising.address}#{span}&over=acme")
    expect(page.locator("#fan .legend")).to_contain_text("acme")
    expect(page.locator("#wind canvas")).to_be_visible()
    with page.expect_download() as download:
        page.click("#download")
    assert download.value.suggested_filename == "intraday_national_20240102T0900Z.csv"
    rows = pl.read_csv(download.value.path(), try_parse_dates=True)
    assert rows["time"].to_list() == stamps(range(10, 37))
    assert rows["measured"].to_list() == pytest.approx(range(20, 74, 2))
    last = rows.select("mean", "overlay_mean", "forecast_wind_ms").row(-1)
    assert last == pytest.approx((66, 7, 6))


@pytest.mark.parametrize(
    ("typed", "title"), [("  cote dor", NAMES[0]), ("NORTHHILL2", NAMES[1]), ("wes", "west")]
)
def test_search_forgives_spelling_and_works_by_keyboard(visit, rising, typed, title):
    page = visit(rising.address)
    expect(page.locator("#title")).to_contain_text("National")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.type(typed)
    page.keyboard.press("Enter")
    expect(page.locator("#title")).to_contain_text(title)


@pytest.mark.parametrize(
    ("address", "said"),
    [
        ("level=farm&name=North+Hil", "no farm 'North Hil'. The closest are: North Hill 2"),
        ("at=yesterday", "yesterday"),
    ],
)
def test_an_address_that_cannot_be_shown_says_so_and_shows_nothing_else(
    visit, rising, address, said
):
    page = visit(f"{rising.address}#{address}")
    expect(page.locator("#view-notes")).to_contain_text(said)
    expect(page.locator("#board")).to_be_hidden()
    page.get_by_role("link", name="Reset").click()
    expect(page.locator("#title")).to_contain_text("National")


def test_an_unknown_product_and_a_time_before_the_first_forecast_are_named(visit, rising):
    page = visit(f"{rising.address}#product=intra&at={format_time(hour(20))}")
    expect(page.locator("#view-notes")).to_contain_text("No served product “intra”")
    expect(page.locator("#issued")).to_have_text("No forecast yet")
    page.click("#later")
    expect(page.locator("#issued")).to_contain_text("2 Jan 07:00")


def test_imports_and_refusals_are_listed_as_text(visit, rising):
    (rising.inbox / "refused").mkdir()
    (rising.inbox / "refused" / "power <img>.csv.reason.txt").write_text("line 3: <img> is bad")
    page = visit(rising.address)
    expect(page.locator("#imports")).to_contain_text("power <img>.csv")
    expect(page.locator("#imports")).to_contain_text("line 3: <img> is bad")
    expect(page.locator("#imports")).to_contain_text(f"{HOURS} added")


def test_help_and_the_reference_of_every_route_open_from_the_page(visit, rising):
    page = visit(rising.address, width=360)
    page.get_by_role("link", name="Help").click()
    expect(page.locator("h1")).to_have_text("Reading the page")
    page.get_by_role("link", name="API").click()
    paths = rising.client.get("/openapi.json").json()["paths"]
    routes = [f"{method.upper()} {path}" for path in paths for method in paths[path]]
    expect(page.locator("#routes h2")).to_have_text(routes)
    expect(page.locator("#routes")).to_contain_text("issued_from")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_national_fleet_fits_a_phone_with_labels_that_do_not_touch(visit, server):
    made = simulate(747, 3, HOUR, seed=1)
    with new_store(server, model="persistence") as services:
        fill(services, made, ("farms", "power"))
        commands.fit(services, FitRequest(until=made.grid.last - DAY))
        commands.forecast(services, ForecastRequest())
        with serve(services) as client:
            page = visit(client.base_url, width=360)
            expect(page.locator("#farms a")).to_have_count(747)
            page.fill("#search", "sim 70")
            page.keyboard.press("ArrowDown")
            page.keyboard.press("Enter")
            expect(page.locator("#title")).to_contain_text(re.compile("^sim-701"))
            expect(page.locator("#map .name").first).to_have_text("sim-701")
            assert len(numbers(page.locator("#values td:nth-child(2)"))) == 6
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            boxes = page.locator("#map .name").evaluate_all(
                "all => all.map(one => one.getBBox()).map(b => [b.x + b.width / 2, b.y, b.width])"
            )
    assert len(boxes) > 10
    for at, (x, y, width) in enumerate(boxes):
        assert all(abs(x - a) >= (width + w) / 2 or abs(y - b) >= 10 for a, b, w in boxes[:at])
