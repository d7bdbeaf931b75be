-- The schedule compares models with the stored pairs, in place of remembering what it once did.
-- Whoever changes a row of models, coverage or reviews locks revision first.

-- From here on changed_from is the earliest valid time that the inventory may have wrong.
ALTER TABLE coverage
    DROP scheduled_at, DROP scheduled_year, DROP scheduled_settings, DROP outcome,
    ADD received_at timestamptz;
UPDATE coverage SET changed_from = first_valid;

ALTER TABLE models
    -- What it learnt from. Training that gives the same bytes again renews this.
    ADD basis jsonb,
    -- Why it is known to be out of date.
    ADD outdated text,
    -- The schedule retired it, and not an operator. An operator's restore leaves this set.
    ADD withdrawn boolean NOT NULL DEFAULT false;

-- The next three tables are derived from the others.

-- A time and a fingerprint for each forecast that is valid in the year.
CREATE TABLE inventories (
    source integer NOT NULL,
    station integer NOT NULL,
    year integer NOT NULL,
    content bytea NOT NULL,
    PRIMARY KEY (source, station, year),
    FOREIGN KEY (source, station) REFERENCES coverage ON DELETE CASCADE
);

-- What the last comparison found at a station. Station 0 stands for the shared models.
CREATE TABLE reviews (
    source integer NOT NULL REFERENCES sources ON DELETE CASCADE,
    station integer NOT NULL,
    -- It saw all changes up to this revision, under the settings and the date of this digest.
    revision bigint NOT NULL,
    question bytea NOT NULL,
    standing jsonb NOT NULL,
    holdings bytea,
    -- The training that is wanted. If that was also the last to be queued, it did not succeed.
    orders jsonb,
    ordered jsonb,
    ordered_at timestamptz,
    attempts integer NOT NULL DEFAULT 0,
    PRIMARY KEY (source, station)
);
CREATE INDEX reviews_with_orders ON reviews (source) WHERE orders IS NOT NULL;

CREATE TABLE schedules (
    source integer PRIMARY KEY REFERENCES sources ON DELETE CASCADE,
    -- All reviews are of at least this revision, and of this day.
    revision bigint,
    day timestamptz,
    waiting jsonb,
    -- A worker is reviewing. It only spares the others the same work.
    leased_until timestamptz,
    looked_at timestamptz,
    -- The last check for falling skill: its result, the revision it saw, and when the next may start.
    skill jsonb,
    skill_revision bigint,
    skill_due timestamptz
);
CREATE INDEX jobs_scheduled ON jobs (source, id) WHERE scheduled;
