-- A station's truth is the first kind in this order that it has, unless one is set.
CREATE TYPE okta_kind AS ENUM ('total', 'metar', 'sensor', 'sunlight');

ALTER TABLE observations RENAME metar TO kind;
ALTER TABLE observations
    DROP CONSTRAINT observations_pkey,
    ALTER kind DROP DEFAULT,
    ALTER kind TYPE okta_kind USING CASE WHEN kind THEN 'metar' ELSE 'total' END::okta_kind,
    ALTER kind SET DEFAULT 'total',
    -- An instrument's class is worked out from its value whenever it is read.
    ALTER okta DROP NOT NULL,
    -- The mean of `samples`.
    ADD value double precision,
    -- The rows of an instrument's log that count for this hour, and their seconds from it. With
    -- them, the mean does not depend on how the log is split into uploads.
    ADD seconds smallint[],
    ADD samples double precision[],
    ADD CHECK (okta IS NOT NULL OR value IS NOT NULL),
    ADD PRIMARY KEY (station, valid_time, kind);

ALTER TABLE okta_kinds RENAME metar TO kind;
ALTER TABLE okta_kinds
    ALTER kind TYPE okta_kind USING CASE WHEN kind THEN 'metar' ELSE 'total' END::okta_kind;

-- Whoever changes it locks revision first.
CREATE TABLE station_settings (
    station integer PRIMARY KEY REFERENCES stations ON DELETE CASCADE,
    truth okta_kind,
    clear_at double precision,
    overcast_at double precision,
    train_from timestamptz,
    time_zone text,
    CHECK ((clear_at IS NULL) = (overcast_at IS NULL))
);

-- The kinds that each station is calibrated on. METAR fills the gaps of total cloud cover.
CREATE VIEW truth_kinds AS
SELECT station, kind FROM okta_kinds own LEFT JOIN station_settings USING (station)
WHERE coalesce(
    kind = truth,
    kind <= 'metar' OR NOT EXISTS (SELECT FROM okta_kinds WHERE station = own.station AND kind < own.kind)
);

-- Everything that says how a station's observations are read.
CREATE VIEW station_truths AS
SELECT key AS station, truth::text, clear_at, overcast_at, train_from, time_zone,
    ARRAY(SELECT kind::text FROM okta_kinds WHERE station = key) AS kinds
FROM stations LEFT JOIN station_settings ON station = key;
