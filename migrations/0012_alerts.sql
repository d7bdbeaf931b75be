CREATE TABLE alerts (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station integer NOT NULL REFERENCES stations ON DELETE CASCADE,
    rule jsonb NOT NULL,
    -- It may hold a secret.
    url text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    -- Counts its checks, so that of two workers only the first stores what it found.
    checks bigint NOT NULL DEFAULT 0,
    -- The last check saw every change up to this revision, and holds until due_at.
    revision bigint NOT NULL DEFAULT 0,
    due_at timestamptz,
    -- Why the last check found no chance to judge.
    problem text
);
CREATE INDEX ON alerts (station);

-- What is still to be delivered, and the record of what has been said.
CREATE TABLE alert_messages (
    id text PRIMARY KEY,
    alert bigint NOT NULL REFERENCES alerts ON DELETE CASCADE,
    -- That of the day or night.
    date date NOT NULL,
    is_withdrawal boolean NOT NULL,
    body text NOT NULL,
    withdrawable_until timestamptz NOT NULL,
    created_at timestamptz NOT NULL,
    expires_at timestamptz NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    -- Null once it is delivered or given up. While a worker sends it, the end of that worker's lease.
    next_attempt_at timestamptz,
    delivered_at timestamptz,
    last_error text,
    UNIQUE (alert, date, is_withdrawal)
);
CREATE INDEX ON alert_messages (next_attempt_at) WHERE next_attempt_at IS NOT NULL;
