//! The workers' check for falling skill: which worker makes it, and what it last found.

use std::time::Duration;

use oktacast_science::verification::SkillCheck;

use super::{Result, Schedules, SourceKey, from_json, to_json};

impl Schedules {
    /// Whether a check is due, in which case no other worker starts one for ten minutes.
    pub(crate) async fn claim_skill_check(&self, source: SourceKey) -> Result<bool> {
        let claimed = sqlx::query!(
            "UPDATE schedules SET skill_due = now() + interval '10 minutes'
             WHERE source = $1 AND coalesce(skill_due <= now(), true)
                 AND skill_revision IS DISTINCT FROM (SELECT value FROM revision)
                 AND (skill IS NOT NULL OR EXISTS (SELECT FROM issued_predictions WHERE source = $1))",
            source as _);
        Ok(claimed.execute(&self.pool).await?.rows_affected() > 0)
    }

    pub(crate) async fn save_skill_check(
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
