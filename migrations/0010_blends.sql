-- A blend is a source whose settings name its inputs. It has no rows in `forecasts`, and its rows in
-- `coverage` span those of its inputs.

-- When a blend was last issued at a station.
CREATE TABLE blend_issues (
    source integer NOT NULL,
    station integer NOT NULL,
    -- It has seen every change up to this revision.
    revision bigint NOT NULL,
    -- A stored run or observation may become usable then.
    due_at timestamptz,
    -- The last issue that stays in the live record, and the start of its newest run.
    kept_issue timestamptz,
    kept_run timestamptz,
    PRIMARY KEY (source, station),
    FOREIGN KEY (source, station) REFERENCES coverage ON DELETE CASCADE
);

-- A followed model's runs become available this long after their start.
UPDATE sources SET settings = settings || jsonb_build_object('available_after_hours', hours)
FROM (VALUES ('gefs', 7), ('ifs-ens', 9), ('aifs-ens', 8), ('ifs', 6)) AS model (name, hours)
WHERE id = model.name AND key IN (SELECT source FROM feeds);
