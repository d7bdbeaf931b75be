//! The statements that take staged rows of instruments' logs into their hours.
//!
//! A row replaces what is stored for its second, and the hour's mean is taken anew. The mean of an
//! hour, as an export gives it, changes nothing when it is sent again.

/// Each staged hour as a row of `observations`. $2 maps staged station numbers to keys.
macro_rules! staged_hours {
    () => {
        "SELECT ($2::integer[])[station] AS station, valid_time, kind, avg(value ORDER BY second, value) AS value,
             array_agg(second ORDER BY second, value) AS seconds, array_agg(value ORDER BY second, value) AS samples
         FROM (SELECT DISTINCT station, valid_time, kind, second, value FROM staged WHERE value IS NOT NULL) AS rows
         GROUP BY 1, 2, 3"
    };
}

/// Whether the hour `excluded` adds to the stored hour `old`.
macro_rules! adds_to_stored {
    () => {
        "(excluded.seconds <> '{0}' OR excluded.value::real IS DISTINCT FROM old.value::real) AND EXISTS (
             SELECT * FROM unnest(excluded.seconds, excluded.samples) EXCEPT SELECT * FROM unnest(old.seconds, old.samples))"
    };
}

pub const UPSERT: &str = concat!(
    "WITH written AS (
         INSERT INTO observations AS old (station, valid_time, kind, value, seconds, samples) ",
    staged_hours!(),
    " ORDER BY 1, 2, 3
      ON CONFLICT (station, valid_time, kind) DO UPDATE SET (value, seconds, samples) = (
          SELECT avg(value ORDER BY second, value), array_agg(second ORDER BY second, value), array_agg(value ORDER BY second, value)
          FROM (
              SELECT * FROM unnest(excluded.seconds, excluded.samples)
              UNION ALL SELECT * FROM unnest(old.seconds, old.samples) AS stored (second, value)
              WHERE second NOT IN (SELECT unnest(excluded.seconds))
          ) AS joined (second, value)
      ) WHERE ",
    adds_to_stored!(),
    touched_observations!(),
);

pub const COMPARE: &str = concat!(
    "SELECT count(*) FILTER (WHERE differs IS NULL), count(*) FILTER (WHERE differs) FROM (",
    staged_hours!(),
    ") AS excluded LEFT JOIN LATERAL (SELECT ",
    adds_to_stored!(),
    " FROM observations old
      WHERE station = excluded.station AND valid_time = excluded.valid_time AND kind = excluded.kind LIMIT 1
     ) AS stored (differs) ON true",
);
