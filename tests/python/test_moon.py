"""The outlook's moon against PyEphem's."""

from datetime import UTC, date, datetime, time, timedelta

import ephem

PLACES = {"A": (0, -78), "B": (23, 113), "C": (-34, 151), "D": (48, 2), "E": (-55, -68), "F": (64, -22)}
POLAR = {"G": (70, 19), "H": (78, 16), "I": (-90, 170)}
STEP = timedelta(minutes=4)


def height(place, when):
    """Of the moon's upper rim above a horizon that refraction lowers by 34 minutes, in radians."""
    observer = ephem.Observer()
    observer.lat, observer.lon, observer.pressure, observer.date = *map(str, place), 0, when
    moon = ephem.Moon(observer)
    return moon.alt + moon.radius + ephem.degrees("0:34")


def nights(server, places):
    server.send(
        "/v1/stations", [{"station": s, "latitude": n, "longitude": e} for s, (n, e) in places.items()]
    )
    starts = [datetime(2026, month, month, tzinfo=UTC) for month in (1, 3, 6, 9, 12)]
    runs = [(s, start, lead) for s in places for start in starts for lead in (6, 360)]
    server.send(
        "/v1/pairs",
        [{"station": s, "init_time": t.isoformat(), "lead_hours": h, "hres": 0} for s, t, h in runs],
    )
    for start in starts:
        for outlook in server.json(f"/v1/outlooks?as_of={start:%FT%TZ}")["outlooks"]:
            place = places[outlook["station"]]
            for night in (period for period in outlook["periods"] if period["kind"] == "night"):
                evening = datetime.combine(date.fromisoformat(night["date"]), time(), UTC)
                yield place, evening + timedelta(hours=24 - place[1] / 15), night


def errors_in_minutes(place, midnight, moon):
    times = [midnight + step * STEP for step in range(-188, 189)]
    heights = [height(place, when) for when in times]
    theirs = {"rise": [], "set": []}
    for when, before, after in zip(times, heights, heights[1:], strict=False):
        if (before > 0) != (after > 0):
            theirs["rise" if after > 0 else "set"].append(when + STEP * before / (before - after))
    for event, found in theirs.items():
        if moon[event]:
            yield min(abs(datetime.fromisoformat(moon[event]) - when) for when in found) / timedelta(
                minutes=1
            )
        else:
            # The sun's midnight is up to 17 minutes from the mean one.
            assert all(abs(when - midnight) > timedelta(hours=11, minutes=40) for when in found)


def test_the_moon_rises_and_sets_within_two_minutes(server):
    errors = []
    for place, midnight, night in nights(server, PLACES):
        moon = night["moon"]
        errors += errors_in_minutes(place, midnight, moon)
        assert abs(100 * moon["illuminated"] - ephem.Moon(midnight).phase) < 1
        is_waxing = ephem.next_full_moon(midnight) < ephem.next_new_moon(midnight)
        assert not moon["phase"].startswith("waning" if is_waxing else "waxing")
        if night["start"]:
            start, end = (datetime.fromisoformat(night[edge]) for edge in ("start", "end"))
            down = sum(height(place, start + step * STEP) < 0 for step in range((end - start) // STEP))
            assert abs(moon["moonless_hours"] - down / 15) < 0.2
    print(len(errors), max(errors))
    assert len(errors) > 800
    assert max(errors) < 2


def test_in_polar_day_and_night_the_moon_may_stay_up_or_down(server):
    errors, staying, notes = [], set(), set()
    for place, midnight, night in nights(server, POLAR):
        moon = night["moon"]
        # At the pole the moon moves so slowly through the horizon that a minute means nothing.
        errors += errors_in_minutes(place, midnight, moon) if abs(place[0]) < 90 else []
        if not moon["rise"] and not moon["set"]:
            assert moon["up_at_midnight"] == (height(place, midnight) > 0)
            staying.add(moon["up_at_midnight"])
        notes.add(night["note"])
    print(len(errors), max(errors))
    assert staying == {True, False}
    assert "it does not get that dark" in notes
    assert max(errors) < 5
