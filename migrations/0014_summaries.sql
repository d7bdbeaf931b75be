-- What training and reports read of a station's older runs, packed. A row holds the runs that start in the 32
-- days before its time, and the rows leave no run out up to the last of them. Reviews write them. A row is
-- out of date if it can hold a forecast that is valid from coverage.changed_from on.
CREATE TABLE summaries (
    source integer NOT NULL,
    station integer NOT NULL,
    runs_until timestamptz NOT NULL,
    content bytea NOT NULL,
    PRIMARY KEY (source, station, runs_until),
    FOREIGN KEY (source, station) REFERENCES coverage ON DELETE CASCADE
);
ALTER TABLE summaries ALTER content SET STORAGE EXTERNAL;

-- The next review reads every station again, and so fills the table.
UPDATE coverage SET changed_from = least(changed_from, first_valid)
WHERE source NOT IN (SELECT key FROM sources WHERE settings -> 'blend' <> '[]');
UPDATE schedules SET revision = NULL;
