"""The week's grid and a station's page, in both themes and at a phone's width. The data are synthetic.

With OKTACAST_SCREENSHOTS, each page that is checked is saved in that folder.
"""

import os
import re
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import xarray as xr
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

SITES = {
    "La Silla": (-29.26, -70.73),
    "Teide": (28.3, -16.51),
    "Siding Spring": (-31.27, 149.06),
    "Svalbard": (78.15, 16.04),
}
HOUR = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)


def send_run(server, station, clear_share, hours_ago=0, leads=range(0, 181, 3)):
    """In that share of its ten members, the sky is clear at every lead."""
    members = [int(member >= 10 * clear_share) for member in range(10)]
    start = (HOUR - timedelta(hours=hours_ago)).isoformat()
    server.send(
        "/v1/forecasts",
        [{"station": station, "init_time": start, "lead_hours": h, "ens": members} for h in leads],
    )


def add_sites(server, names):
    server.send(
        "/v1/stations", [{"station": s, "latitude": SITES[s][0], "longitude": SITES[s][1]} for s in names]
    )


def check_both_themes_and_widths(page, name):
    for theme in ("light", "dark"):
        if page.locator("html").get_attribute("data-theme") != theme:
            page.get_by_role("button", name="Dark").click()
        for width in (360, 1200):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width
            found = Axe().run(page).response["violations"]
            serious = [own for own in found if own["impact"] in ("serious", "critical")]
            assert [(own["id"], own["nodes"][0]["html"]) for own in serious] == [], (name, theme, width)
            if folder := os.environ.get("OKTACAST_SCREENSHOTS"):
                page.screenshot(path=Path(folder) / f"{name}-{theme}-{width}.png", full_page=True)


def test_four_sites_are_compared_marked_and_kept_fresh(page, server):
    add_sites(server, SITES)
    for station, share, hours_ago in zip(SITES, (0.9, 0.5, 0.2, 0), (0, 0, 60, 0), strict=True):
        send_run(server, station, share, hours_ago)
    page.clock.install()
    page.goto(server.url)

    def row(name):
        return page.get_by_role("row").filter(has=page.get_by_role("link", name=name))

    expect(row("La Silla").get_by_role("cell").nth(2)).to_have_text(re.compile(r"90.% ★ best uncalibrated"))
    expect(row("Siding Spring").get_by_role("cell").nth(2)).to_have_text(
        re.compile("20.% stale uncalibrated")
    )
    expect(page.get_by_role("columnheader", name="Sat").first).to_be_visible()
    check_both_themes_and_widths(page, "four")

    send_run(server, "Teide", 1)
    page.clock.fast_forward(25_000)
    expect(row("Teide").get_by_role("cell").nth(2)).to_contain_text("best")
    page.get_by_label("Show").select_option("days")
    expect(page.get_by_text("The chance that a day is clear for 3 hours in a row")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="NetCDF").click()
    with xr.open_dataset(download.value.path(), engine="netcdf4") as file:
        assert sorted(file.station_id.values) == sorted(SITES)
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    assert page.errors == []

    expect(page.get_by_role("link", name="Teide")).to_be_visible()
    page.route("**/v1/outlooks*", lambda route: route.abort())
    page.clock.fast_forward(25_000)
    expect(page.get_by_text("cannot refresh itself")).to_be_visible()


def test_one_station_has_every_night_its_record_and_an_alert(page, server, program):
    add_sites(server, ["La Silla"])
    for days_ago in range(7):
        send_run(server, "La Silla", 0.8, 24 * days_ago)
    backdating = "UPDATE issued_predictions SET issued_at = init_time"
    subprocess.run(["psql", program.database_url(), "-qc", backdating], check=True, timeout=60)
    times = [(HOUR - timedelta(hours=hours)).isoformat() for hours in range(200)]
    server.send(
        "/v1/observations", [{"station": "La Silla", "valid_time": time, "okta": 0} for time in times]
    )
    page.clock.install()
    page.goto(server.url)
    expect(page.get_by_role("row")).to_have_count(2)
    check_both_themes_and_widths(page, "one")

    page.get_by_role("link", name="La Silla").click()
    periods = server.json("/v1/stations/La%20Silla/outlook")["periods"]
    nights = page.get_by_role("list", name="Nights", exact=True).get_by_role("listitem")
    expect(nights).to_have_count(sum(period["kind"] == "night" for period in periods))
    assert nights.count() >= 7
    words = (
        r"(18|19|2[01]):\d\d–0\d:\d\d, [\d.]+ h dark.*80.%.*uncalibrated.*Best .*Moon (rises|sets) \d\d:\d\d"
    )
    expect(nights.nth(2)).to_have_text(re.compile(words))
    expect(page.get_by_text("Times are in America/Santiago.")).to_be_visible()
    expect(
        page.get_by_text(re.compile(r"Of ([56]) nights given over 70.%, \1 were clear for 3"))
    ).to_be_visible()
    check_both_themes_and_widths(page, "station")

    page.get_by_text("As a table").click()
    send_run(server, "La Silla", 0.3)
    page.clock.fast_forward(25_000)
    expect(nights.nth(2)).to_contain_text(re.compile("30.% clear"))
    expect(page.get_by_role("region", name="Forecast by lead")).to_be_visible()

    # The server's own address stands in for a webhook, and no chance is high enough for a message.
    page.get_by_label("Webhook URL").fill(f"{server.url}/s3cret")
    page.get_by_role("button", name="Make the alert").click()
    page.get_by_role("link", name="See all alerts").click()
    expect(page.get_by_text("has a chance above 70 % of being clear for 3 hours in a row")).to_be_visible()
    check_both_themes_and_widths(page, "alerts")
    page.get_by_role("button", name="Delete alert 1").click()
    expect(page.get_by_text("There is no alert yet")).to_be_visible()
    assert page.errors == []


def test_the_grid_of_a_whole_network_asks_only_for_its_page(page, server):
    rows = [
        f"S{number:04},{number % 120 - 60},{number % 360 - 180},{HOUR:%FT%TZ},{lead},{number % 10 / 9:.2f}"
        for number in range(3330)
        for lead in range(0, 61, 6)
    ]
    server.send("/v1/pairs", "\n".join(["station,lat,lon,init_time,lead_hours,hres", *rows]).encode())
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(server.url)
    expect(page.get_by_text("1–15 of 3,330")).to_be_visible()
    check_both_themes_and_widths(page, "network")
    page.get_by_role("button", name="Next").click()
    expect(page.get_by_role("link", name="S0015")).to_be_visible()
    page.get_by_label("Search").fill("s332")
    expect(page.get_by_role("row")).to_have_count(11)
    assert all("limit=15" in url for url in asked if "outlooks" in url)
    assert not any("/forecasts/latest" in url for url in asked)
    assert page.errors == []


def test_the_other_pages_have_no_serious_fault_in_the_dark(page, server, pairs):
    server.send("/v1/pairs", pairs.encode())
    server.send("/v1/stations", b"station,lat,lon\nSIM-0001,48,2")
    report = server.finish(server.json("/v1/reports", {"methods": ["raw", "polr"]}))["id"]
    page.emulate_media(color_scheme="dark")
    for path, words in [
        ("stations", "Chance of a clear sky on"),
        ("status", "Next"),
        ("feeds", "Follow a place"),
        (f"reports/{report}", "Which method is best?"),
        ("jobs", "succeeded"),
        ("upload", "It holds"),
        ("settings", "What is kept"),
    ]:
        page.goto(f"{server.url}/#/{path}")
        expect(page.locator("main").get_by_text(words).first).to_be_visible()
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        found = Axe().run(page).response["violations"]
        assert [
            (own["id"], own["nodes"][0]["html"]) for own in found if own["impact"] in ("serious", "critical")
        ] == []
