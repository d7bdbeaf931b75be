"""The dashboard and /docs in real Chromium."""

import math
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

from playwright.sync_api import expect

MARKUP = "<script>window.hacked=1</script><img src=x>"


def upload(page, text, holds="Forecasts or pairs"):
    page.get_by_role("navigation").get_by_role("link", name="Upload").click()
    page.get_by_label("File", exact=True).set_input_files(
        {"name": "a.csv", "mimeType": "text/csv", "buffer": text.encode()}
    )
    page.get_by_label("It holds").select_option(label=holds)
    page.get_by_role("button", name="Upload").click()


def open_tab(page, name):
    page.get_by_role("navigation").get_by_role("link", name=name).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(name)


def assert_fits_a_phone_and_runs_no_markup(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("main script, main img").count() == 0
    assert page.evaluate("window.hacked") is None
    page.set_viewport_size({"width": 1200, "height": 800})


def test_from_an_empty_installation_to_a_forecast_and_a_report(page, server, pairs):
    page.goto(server.url)
    expect(page.get_by_text("There is no data yet")).to_be_visible()
    expect(page.get_by_role("button", name="Forget key")).to_be_hidden()
    upload(page, pairs.replace("SIM-0001", MARKUP).replace("SIM-0002", "=1+1"))
    expect(page.get_by_role("row", name="forecasts")).to_contain_text("2,920")
    open_tab(page, "Jobs")
    upload(page, f"station,name,lat,lon\n{MARKUP},{MARKUP},48,2\n=1+1,,52,13", "Stations")
    expect(page.get_by_role("heading", name="Stored")).to_be_visible()
    assert_fits_a_phone_and_runs_no_markup(page)

    open_tab(page, "Models")
    page.get_by_label("For the year").fill("2015")
    page.get_by_role("button", name="Start training").press("Enter")
    expect(page.get_by_text("succeeded")).to_be_visible()

    open_tab(page, "Status")
    expect(page.get_by_text("auto, the default method, answers every lead at 2 stations")).to_be_visible()
    assert_fits_a_phone_and_runs_no_markup(page)

    open_tab(page, "Stations")
    expect(page.locator(".map circle:not(.unknown)")).to_have_count(2)
    page.get_by_role("slider").press("End")
    expect(page.get_by_text("Chance of a clear sky on")).to_contain_text("Jan")
    assert_fits_a_phone_and_runs_no_markup(page)
    page.get_by_label("Search").fill("script")
    expect(page.get_by_role("row")).to_have_count(2)
    page.get_by_role("table").get_by_role("link").press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(page.get_by_text("The latest run is of 2015-12-31")).to_be_visible()
    expect(page.get_by_text("reaches no coming day or night")).to_be_visible()
    meteogram = page.get_by_role("slider", name="Forecast time")
    expect(meteogram.locator(".clear-mark")).to_have_count(4)
    page.get_by_label("Time zone").select_option("Asia/Tokyo")
    expect(meteogram).to_have_attribute("aria-valuetext", re.compile("1 Jan, 21:00: .* clear"))
    meteogram.press("ArrowRight")
    expect(meteogram).to_have_attribute("aria-valuetext", re.compile("2 Jan, 21:00"))
    assert meteogram.locator(".night").count() > 0
    assert_fits_a_phone_and_runs_no_markup(page)
    page.get_by_text("As a table").click()
    page.get_by_role("link", name="auto #").first.click()
    expect(page.get_by_role("heading", name="Which predictors matter")).to_be_visible()
    assert_fits_a_phone_and_runs_no_markup(page)

    open_tab(page, "Reports")
    page.get_by_label("polr", exact=True).check()
    page.get_by_role("button", name="Start report").click()
    page.get_by_role("link", name="Open the report").click()
    for chart in ("Mean CRPS", "CRPS skill against raw", "PIT histogram, auto, 24 h", "Reliability"):
        expect(page.get_by_role("img", name=chart).first).to_be_visible()
    expect(page.get_by_role("rowheader", name=MARKUP)).to_be_visible()
    assert_fits_a_phone_and_runs_no_markup(page)
    with page.expect_download() as download:
        page.get_by_role("button", name="Save CSV").click()
    assert ",'=1+1," in Path(download.value.path()).read_text()
    assert page.errors == []


def test_a_station_opens_on_its_calibrated_source_until_the_user_picks_one(page, server, pairs):
    server.send("/v1/sources/trained", {"methods": ["polr"], "default_method": "polr"}, "PUT")
    server.send("/v1/pairs?source=trained", pairs.encode())
    server.finish(server.json("/v1/training-runs?source=trained", {"year": 2015}))
    server.send("/v1/forecasts", b"station,init_time,lead_hours,hres\nSIM-0001,2015-12-31T12:00Z,48,0.5")

    page.goto(server.url)
    open_tab(page, "Stations")
    expect(page.get_by_label("Source")).to_have_value("default")
    page.get_by_role("table").get_by_role("link").first.click()
    expect(page.get_by_label("Source")).to_have_value("trained")

    page.get_by_label("Source").select_option("default")
    page.reload()
    expect(page.get_by_text("The latest run is of 2015-12-31")).to_be_visible()
    expect(page.get_by_label("Source")).to_have_value("default")


def test_the_settings_page_changes_only_what_the_user_did(page, server):
    server.send("/v1/sources/default", {"train_from": "2020-05-12T06:30:15Z", "min_pairs": 150}, "PATCH")
    before = server.json("/v1/sources/default")
    page.goto(server.url)
    open_tab(page, "Settings")
    page.get_by_label("Default method").select_option("gbm")
    page.get_by_label("Years before this one").fill("8")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("`methods` does not train")).to_be_visible()
    assert server.json("/v1/sources/default") == before | {"default_method": "gbm", "keep_years": 8}
    assert_fits_a_phone_and_runs_no_markup(page)
    assert page.errors == []


def test_a_blend_is_set_up_in_the_settings_and_its_station_page_names_its_runs(page, server):
    start = f"{datetime.now(UTC) - timedelta(hours=3):%Y-%m-%dT%H:00Z}"
    run = f"station,init_time,lead_hours,hres\nA,{start},6,0.2\nA,{start},12,0.8"
    for source in ("early", "late"):
        server.send(f"/v1/forecasts?source={source}", run.encode())
    server.send("/v1/sources/mix", {"blend": ["early"]}, "PUT")
    before = server.json("/v1/sources/mix")

    page.goto(f"{server.url}/#/settings")
    page.get_by_label("Source").select_option("mix")
    expect(page.get_by_label("Blend of")).to_have_value("early")
    page.get_by_label("Blend of").fill("early, late")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("Saved: blend.")).to_be_visible()
    assert server.json("/v1/sources/mix") == before | {"blend": ["early", "late"]}

    page.get_by_label("Source").select_option("late")
    expect(page.get_by_label("Blend of")).to_have_value("")
    page.get_by_label("Hours until a run is known").fill("1.5")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("Saved: available_after_hours.")).to_be_visible()
    assert server.json("/v1/sources/late")["available_after_hours"] == 1.5
    assert page.errors == []

    page.get_by_label("Source").select_option("mix")
    expect(page.get_by_label("Blend of")).to_have_value("early, late")
    page.goto(f"{server.url}/#/stations/A")
    expect(page.get_by_text("from these runs, of which the newest is")).to_be_visible()
    page.get_by_label("Time zone").select_option("UTC")
    for source in ("early", "late"):
        expect(page.get_by_text(re.compile(f"^{source}: .*, {start[11:16]}$"))).to_be_visible()
    assert_fits_a_phone_and_runs_no_markup(page)
    # The page also asks for the outlook of nine hours ago, when the blend had no run yet.
    assert [error for error in page.errors if "404" not in error] == []


def test_a_refused_upload_shows_its_faults_as_text(page, server):
    page.goto(server.url)
    upload(page, f"station,init_time,lead_hours,hres\nA,2020-01-01,6,87\nA,2020-01-01,9,{MARKUP}")
    expect(page.get_by_role("alert")).to_contain_text("row 2, hres: cloud cover 87")
    expect(page.get_by_role("alert")).to_contain_text(MARKUP)
    assert_fits_a_phone_and_runs_no_markup(page)


def test_the_dashboard_and_the_docs_work_with_a_key(page, server, program):
    key = program.run("keys", "create", "browser").strip()
    server.send("/readyz")
    page.goto(server.url)
    page.get_by_label("Key").fill(key)
    page.get_by_label("Key").press("Enter")
    expect(page.get_by_text("There is no data yet")).to_be_visible()

    page.errors.clear()
    page.goto(f"{server.url}/docs")
    page.get_by_role("button", name="Authorize").first.click()
    page.locator(".modal-ux input").fill(key)
    page.get_by_role("button", name="Apply credentials").click()
    page.get_by_role("button", name="Close").last.click()
    page.get_by_text("Calibrate forecasts", exact=True).click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text("p_overcast")
    assert page.errors == []


def test_an_empty_installation_opens_on_the_form_to_follow_a_place(page, server):
    page.goto(server.url)
    page.get_by_label("Place:").fill("95,0")
    page.get_by_role("button", name="Follow").click()
    expect(page.get_by_role("alert")).to_contain_text("no latitude and longitude")
    page.get_by_label("Place:").fill("44.84,-0.53")
    page.get_by_label("Name").fill("floirac")
    page.get_by_label("Name").press("Enter")
    expect(page.get_by_role("heading", name="floirac with gefs")).to_be_visible()
    expect(page.get_by_role("row", name="iem:LFBD")).to_contain_text("METAR")
    expect(page.get_by_text("CC BY 4.0")).to_be_visible()
    expect(page.get_by_text("dynamical is failing")).to_contain_text("503: busy <script>")
    assert_fits_a_phone_and_runs_no_markup(page)

    page.evaluate("sessionStorage.clear()")
    page.reload()
    expect(page.get_by_label("Source")).to_have_value("gefs")
    page.get_by_role("button", name="Stop following").click()
    expect(page.get_by_role("heading", name="floirac with gefs")).to_be_hidden()


def plant(days):
    """A synthetic plant's daily runs up to today, with its power in kW up to yesterday."""
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    rows = ["station,latitude,longitude,init_time,lead_hours,hres,sunlight"]
    for day in range(days + 1):
        for lead in range(1, 25 if day else 73):
            cover = max(0, (day * 7 + lead // 24 * 3) % 11 - 3) / 7
            power = 20 * max(0, math.sin(math.pi * (lead - 6.5) / 12)) * (1 - 0.8 * cover)
            rows.append(f"PV,0,0,{today - timedelta(days=day):%FT%TZ},{lead},{cover},{power if day else ''}")
    return "\n".join(rows).encode()


def test_a_plants_page_draws_its_quantiles_and_a_sensors_scale_is_set_there(page, server):
    server.send("/v1/pairs", plant(30))
    page.goto(f"{server.url}/#/stations/PV")
    expect(page.get_by_text("calibrated on its own sunlight meter")).to_be_visible()
    for mark in ("clear-sky", "median", "wide-interval"):
        expect(page.get_by_role("slider", name="Forecast time").locator(f".{mark}")).to_have_count(1)
    expect(page.get_by_text("under a clear sky").first).to_be_visible()
    expect(page.get_by_role("list", name="Nights")).to_have_count(0)
    assert_fits_a_phone_and_runs_no_markup(page)

    server.send("/v1/observations", b"station,valid_time,reading\nPV,2024-03-01,-20")
    page.reload()
    page.get_by_label("Calibrate on").select_option("sunlight")
    page.get_by_label("Reading when clear").fill("-25")
    page.get_by_label("Reading when overcast").fill("-5.5")
    with page.expect_response(lambda response: response.request.method == "PATCH"):
        page.get_by_role("button", name="Save").click()
    assert server.json("/v1/stations/PV")["overcast_at"] == -5.5
    assert page.errors == []
