-- Finds 07015 when a spreadsheet sends 7015, and SIM-0001 for sim-0001.
DROP INDEX stations_twins;
CREATE INDEX stations_twins ON stations (lower(ltrim(id, '0')));
