-- Transactions take locks in this order, so that they cannot deadlock:
-- sources, stations (by key), jobs, revision, then coverage and changes.

CREATE TABLE sources (
    key integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id text COLLATE "C" NOT NULL UNIQUE,
    settings jsonb NOT NULL DEFAULT '{}'
);
INSERT INTO sources (id) VALUES ('default');

CREATE TABLE stations (
    key integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id text COLLATE "C" NOT NULL UNIQUE,
    name text,
    latitude double precision,
    longitude double precision,
    elevation double precision
);
-- Finds 07015 when a spreadsheet sends 7015.
CREATE INDEX stations_twins ON stations (ltrim(id, '0'));

-- The three large tables have no foreign keys: checking them would double the cost of an import,
-- and sources and stations are never deleted. Their columns are ordered to need no padding.
CREATE TABLE forecasts (
    init_time timestamptz NOT NULL,
    source integer NOT NULL,
    station integer NOT NULL,
    hres real,
    ctrl real,
    precip real,
    lead_hours smallint NOT NULL,
    -- Little-endian 32-bit floats; NaN is a missing member.
    members bytea NOT NULL,
    predictors jsonb,
    PRIMARY KEY (source, station, init_time, lead_hours)
);

CREATE TABLE observations (
    valid_time timestamptz NOT NULL,
    station integer NOT NULL,
    -- 9 is "sky obscured".
    okta smallint NOT NULL CHECK (okta BETWEEN 0 AND 9),
    PRIMARY KEY (station, valid_time)
);

CREATE TABLE issued_predictions (
    init_time timestamptz NOT NULL,
    issued_at timestamptz NOT NULL DEFAULT now(),
    source integer NOT NULL,
    station integer NOT NULL,
    lead_hours smallint NOT NULL,
    -- The observation was already stored, so the live record leaves this one out.
    in_hindsight boolean NOT NULL,
    method text NOT NULL,
    method_used text NOT NULL,
    model bigint,
    pmf double precision[] NOT NULL,
    PRIMARY KEY (source, station, init_time, lead_hours, method)
);

-- A row for each station at which a source has forecasts, with what the yearly schedule knows.
CREATE TABLE coverage (
    source integer NOT NULL REFERENCES sources,
    station integer NOT NULL REFERENCES stations,
    first_valid timestamptz NOT NULL,
    last_valid timestamptz NOT NULL,
    last_run timestamptz NOT NULL,
    -- The earliest valid time whose data changed since the station was last scheduled.
    changed_from timestamptz,
    scheduled_at timestamptz,
    scheduled_year integer,
    scheduled_settings jsonb,
    outcome text CHECK (outcome IN ('complete', 'incomplete', 'failed')),
    PRIMARY KEY (source, station)
);
CREATE INDEX coverage_station ON coverage (station);

-- The queue that hands out the steps is graphile_worker's, in a schema of that name.
CREATE TABLE jobs (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    source integer NOT NULL REFERENCES sources,
    kind text NOT NULL CHECK (kind IN ('training', 'report')),
    status text NOT NULL DEFAULT 'queued'
        CHECK (status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')),
    scheduled boolean NOT NULL,
    request jsonb NOT NULL,
    -- The source's settings when the job was made, so that all its steps use the same.
    settings jsonb NOT NULL,
    done integer NOT NULL DEFAULT 0,
    total integer NOT NULL,
    failed_steps integer NOT NULL DEFAULT 0,
    models integer NOT NULL DEFAULT 0,
    skips integer NOT NULL DEFAULT 0,
    error text,
    created_at timestamptz NOT NULL DEFAULT now(),
    started_at timestamptz,
    finished_at timestamptz
);
CREATE INDEX jobs_unfinished ON jobs (source) WHERE finished_at IS NULL;

-- The steps still to do. Deleting its row is what makes a step's results count, once.
CREATE TABLE job_steps (
    job bigint NOT NULL REFERENCES jobs,
    step integer NOT NULL,
    work jsonb NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    PRIMARY KEY (job, step)
);

CREATE TABLE job_skips (
    job bigint NOT NULL REFERENCES jobs,
    position bigint GENERATED ALWAYS AS IDENTITY,
    skip jsonb NOT NULL,
    PRIMARY KEY (job, position)
);

-- Only the status of a model ever changes.
CREATE TABLE models (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    source integer NOT NULL REFERENCES sources,
    -- Station, run hour and lead are null for a model of the whole source.
    station integer REFERENCES stations,
    method text NOT NULL,
    run_hour smallint,
    lead_hours smallint,
    season text,
    window_start timestamptz NOT NULL,
    window_end timestamptz NOT NULL,
    pairs bigint NOT NULL,
    features text[] NOT NULL,
    tuning jsonb,
    assessment jsonb,
    status text NOT NULL CHECK (status IN ('active', 'held_back', 'retired')),
    job bigint NOT NULL REFERENCES jobs,
    created_at timestamptz NOT NULL DEFAULT now(),
    format_version smallint NOT NULL,
    checksum bytea NOT NULL,
    payload bytea NOT NULL
);
CREATE INDEX models_station ON models (source, station, window_end);
CREATE INDEX models_job ON models (job);

CREATE TABLE reports (
    id bigint PRIMARY KEY REFERENCES jobs,
    document json NOT NULL
);

CREATE TABLE api_keys (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL,
    scope text NOT NULL CHECK (scope IN ('read', 'write', 'admin')),
    sha256 bytea NOT NULL UNIQUE,
    created_at timestamptz NOT NULL DEFAULT now(),
    revoked_at timestamptz
);

-- API processes poll this one row. Its lock makes revisions commit in order.
CREATE TABLE revision (value bigint NOT NULL);
INSERT INTO revision VALUES (0);

-- The revision at which a station's data or models last changed. '' stands for the shared models.
CREATE TABLE changes (
    station text COLLATE "C" PRIMARY KEY,
    revision bigint NOT NULL
);
