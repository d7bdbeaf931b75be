-- The same as basis, in a form that a review reads several times as fast. Older models have none, and
-- reviews then read their basis.
ALTER TABLE models ADD packed_basis bytea;
