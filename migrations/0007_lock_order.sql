-- The order in which transactions take locks is now in the code, in store/write.rs.

-- A transaction that issues forecasts has a row here for each of their runs, and deletes it before
-- it commits. Another that wants the same run waits for the unique key.
CREATE UNLOGGED TABLE run_locks (
    source integer NOT NULL,
    station integer NOT NULL,
    init_time timestamptz NOT NULL,
    PRIMARY KEY (source, station, init_time)
);

-- For a forecast that was merged from parts with different precipitation: that of CTRL and of each
-- member, laid out like `members`. It lets a part be corrected later.
ALTER TABLE forecasts ADD member_precip bytea;

-- Corrections and deletes that a running training step may not have seen. The step applies them
-- to its models when it stores those.
CREATE TABLE pair_changes (
    revision bigint NOT NULL,
    first_valid timestamptz NOT NULL,
    last_valid timestamptz NOT NULL,
    source integer NOT NULL,
    station integer NOT NULL,
    reason text NOT NULL
);
CREATE INDEX pair_changes_since ON pair_changes (source, revision);

-- Release 0.2 left models active if their station's forecasts were deleted during the training.
UPDATE models m SET status = 'retired', withdrawn = true, outdated = 'deleted'
WHERE status = 'active' AND station IS NOT NULL
    AND NOT EXISTS (SELECT FROM coverage WHERE source = m.source AND station = m.station);

-- It also counted rows that an upload had skipped. No lead is longer than 2,400 hours.
UPDATE coverage c SET last_run = runs.last,
    first_valid = (SELECT min(init_time + lead_hours * interval '1 hour') FROM forecasts
                   WHERE source = c.source AND station = c.station AND init_time <= runs.first + interval '2400 hours'),
    last_valid = (SELECT max(init_time + lead_hours * interval '1 hour') FROM forecasts
                  WHERE source = c.source AND station = c.station AND init_time >= runs.last - interval '2400 hours')
FROM (
    SELECT source, station,
        (SELECT init_time FROM forecasts WHERE source = c.source AND station = c.station ORDER BY init_time LIMIT 1) AS first,
        (SELECT init_time FROM forecasts WHERE source = c.source AND station = c.station ORDER BY init_time DESC LIMIT 1) AS last
    FROM coverage c
) AS runs WHERE (runs.source, runs.station) = (c.source, c.station) AND runs.first IS NOT NULL;
