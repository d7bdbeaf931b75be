-- A station whose observations are those of a provider's station nearby. It outlasts its feeds,
-- since its forecasts go on naming that station.
CREATE TABLE places (
    station integer PRIMARY KEY REFERENCES stations ON DELETE CASCADE,
    provider text NOT NULL,
    choice jsonb NOT NULL,
    ledger jsonb NOT NULL DEFAULT '{}',
    -- Nothing needs fetching before then.
    due_at timestamptz NOT NULL DEFAULT 'epoch'
);

-- The model is the one that the source is named after.
CREATE TABLE feeds (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    source integer NOT NULL REFERENCES sources ON DELETE CASCADE,
    station integer NOT NULL REFERENCES places ON DELETE CASCADE,
    provider text NOT NULL,
    since timestamptz NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    ledger jsonb NOT NULL DEFAULT '{}',
    due_at timestamptz NOT NULL DEFAULT 'epoch',
    UNIQUE (station, source)
);

-- Only the holder of a provider's turn asks it, and writes the ledgers of what comes from it.
CREATE TABLE providers (
    name text PRIMARY KEY,
    -- By the database's clock. A holder keeps pushing it on, so a dead one's turn runs out.
    free_at timestamptz NOT NULL,
    turn bigint NOT NULL DEFAULT 1,
    standing jsonb NOT NULL DEFAULT '{}'
);
