-- Finds 07015 when a spreadsheet sends 7015, and SIM-0001 for sim-0001.
DROP INDEX stations_twins;
CREATE INDEX stations_twins ON stations (lower(ltrim(id, '0')));

-- Sources and stations can now be deleted. In place of foreign keys, whoever writes to the three
-- large tables holds a key-share lock on both.
CREATE INDEX models_of_station ON models (station);

-- Models that came out the same as stored ones, and why a job came to nothing.
ALTER TABLE jobs ADD unchanged_models integer NOT NULL DEFAULT 0, ADD why_empty text;
