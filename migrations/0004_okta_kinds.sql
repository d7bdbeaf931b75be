-- What was stored before counts as total cloud cover. Both columns fit the rows' padding.
ALTER TABLE observations
    ADD metar boolean NOT NULL DEFAULT false,
    -- A SYNOP's correction, or a METAR's nearness to the hour. A lower one does not replace it.
    ADD rank smallint;

-- The kinds that each station has observations of. Whoever changes it locks revision first.
CREATE TABLE okta_kinds (
    station integer NOT NULL REFERENCES stations ON DELETE CASCADE,
    metar boolean NOT NULL,
    PRIMARY KEY (station, metar)
);
INSERT INTO okta_kinds
SELECT key, false FROM stations, LATERAL (SELECT FROM observations WHERE station = key ORDER BY valid_time LIMIT 1) AS first;
