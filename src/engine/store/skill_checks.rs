//! The workers' check for falling skill: whose turn it is, and what it last found.

use std::time::Duration;

use oktacast_science::{methods::Method, verification::SkillCheck};

use super::{Result, SourceKey, Store, from_json, to_json};

impl Store {
    /// Whether a check is due, in which case no other worker starts one for ten minutes.
    pub async fn claim_skill_check(&self, source: SourceKey) -> Result<bool> {
        let claimed = sqlx::query!(
            "UPDATE schedules SET skill_due = now() + interval '10 minutes'
             WHERE source = $1 AND coalesce(skill_due <= now(), true)
                 AND skill_revision IS DISTINCT FROM (SELECT value FROM revision)
                 AND (skill IS NOT NULL OR EXISTS (SELECT FROM issued_predictions WHERE source = $1))",
            source as _);
        Ok(claimed.execute(&self.pool).await?.rows_affected() > 0)
    }

    /// Of the methods besides `raw`, the one that most stations were last issued with.
    pub async fn usually_issued(&self, source: SourceKey) -> Result<Option<Method>> {
        let name = sqlx::query_scalar!(
            "SELECT mode() WITHIN GROUP (ORDER BY method) FROM coverage c, LATERAL (
                 SELECT method FROM issued_predictions WHERE source = $1 AND station = c.station AND method <> 'raw'
                 ORDER BY init_time DESC LIMIT 1
             ) AS latest WHERE source = $1",
            source as _);
        Ok(name.fetch_one(&self.pool).await?.and_then(|name| name.parse().ok()))
    }

    pub async fn save_skill_check(
        &self,
        source: SourceKey,
        revision: i64,
        check: Option<&SkillCheck>,
        pause: Duration,
    ) -> Result<()> {
        sqlx::query!(
            "UPDATE schedules SET skill = $2, skill_revision = $3, skill_due = now() + make_interval(secs => $4)
             WHERE source = $1",
            source as _,
            check.map(to_json).transpose()?,
            revision,
            pause.as_secs_f64(),
        )
        .execute(&self.pool)
        .await?;
        Ok(())
    }

    pub async fn skill_check(&self, source: SourceKey) -> Result<Option<SkillCheck>> {
        let found =
            sqlx::query_scalar!("SELECT skill FROM schedules WHERE source = $1", source as _);
        from_json(found.fetch_optional(&self.pool).await?.flatten())
    }
}
