-- Raised when a place is followed again, or a provider's settings change. A ledger that has acted
-- on a lower number asks at once for all that it lacks.
ALTER TABLE feeds ADD renewal integer NOT NULL DEFAULT 0;
ALTER TABLE places ADD renewal integer NOT NULL DEFAULT 0;
