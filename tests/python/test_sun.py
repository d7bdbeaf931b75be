"""The outlook's days and nights against astral's."""

from datetime import UTC, date, datetime, time, timedelta, timezone

from astral import Observer, SunDirection, sun

PLACES = {"A": (0, -78), "B": (23, 113), "C": (-34, 151), "D": (45, -1), "E": (-55, -68), "F": (60, 179)}
DEPRESSIONS = {"civil": 6, "nautical": 12, "astronomical": 18}


def night_by_astral(place, evening, twilight):
    observer, zone = Observer(*place), timezone(timedelta(hours=round(place[1] / 15)))
    morning = evening + timedelta(days=1)
    if twilight == "sunset":
        return sun.sunset(observer, evening, zone), sun.sunrise(observer, morning, zone)
    # Twilights are geometric. astral's dusk and dawn add refraction, which shows where the sun only grazes the limit.
    zenith, midnight = 90 + DEPRESSIONS[twilight], datetime.combine(morning, time(), zone)

    def nearest(direction):
        days = [evening + timedelta(days=step) for step in (-1, 0, 1, 2)]
        times = [sun.time_of_transit(observer, day, zenith, direction, with_refraction=False) for day in days]
        return min(times, key=lambda found: abs(found - midnight))

    return nearest(SunDirection.SETTING), nearest(SunDirection.RISING)


def test_nights_begin_and_end_within_two_minutes(server):
    starts = [datetime(2026, month, 21, tzinfo=UTC) for month in (2, 3, 6, 9, 12)]
    server.send(
        "/v1/stations", [{"station": s, "latitude": n, "longitude": e} for s, (n, e) in PLACES.items()]
    )
    runs = [
        {"station": s, "init_time": t.isoformat(), "lead_hours": 48, "hres": 0}
        for s in PLACES
        for t in starts
    ]
    server.send("/v1/pairs", runs)
    cases = [(s, t, twilight) for s in PLACES for t in starts for twilight in ["sunset", *DEPRESSIONS]]
    errors = []
    for station, start, twilight in cases:
        night = server.json(f"/v1/stations/{station}/outlook?as_of={start:%FT%TZ}&twilight={twilight}")[
            "next_night"
        ]
        try:
            theirs = night_by_astral(PLACES[station], date.fromisoformat(night["date"]), twilight)
        except ValueError:
            assert night["note"] == "it does not get that dark"
            continue
        own = [datetime.fromisoformat(night[edge]) for edge in ("start", "end")]
        errors += [(abs(a - b), station, twilight, a) for a, b in zip(own, theirs, strict=True)]
    assert len(errors) > 220
    assert max(errors)[0] < timedelta(minutes=2), max(errors)
