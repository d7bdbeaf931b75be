-- What was issued with observations made after the run's start. The first issue stays as it was.
CREATE TABLE issued_updates (
    init_time timestamptz NOT NULL,
    -- The last observation that it used, and up to when it was asked to look.
    last_observation timestamptz NOT NULL,
    as_of timestamptz NOT NULL,
    issued_at timestamptz NOT NULL DEFAULT now(),
    source integer NOT NULL,
    station integer NOT NULL,
    lead_hours smallint NOT NULL,
    method text NOT NULL,
    model bigint,
    pmf double precision[] NOT NULL,
    PRIMARY KEY (source, station, init_time, lead_hours, method, last_observation),
    FOREIGN KEY (source, station, init_time, lead_hours, method) REFERENCES issued_predictions ON DELETE CASCADE
);
