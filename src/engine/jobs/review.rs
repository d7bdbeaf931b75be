//! Brings a source's reviews up to date. It trains nothing, so any process may do it.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{StreamExt, TryStreamExt, stream};
use oktacast_science::{
    domain::{Time, Window},
    instruments::Truth,
    methods::Method,
    retraining::{ModelUnderReview, Reviewer, WindowEnds},
};
use sha2::{Digest, Sha256};
use tokio::runtime::Handle;

use super::inventory;
use crate::{
    compute,
    store::{
        DueStation, ModelOwner, NewReview, ReviewCacheKey, Source, StationFilter, StationKey, Store,
    },
};

/// The stations whose reviews are stored together.
const BATCH: usize = 16;
/// Each waits for the database half of the time.
const BATCHES_AT_ONCE: usize = 4;
/// The fewest and the most stations of one round. A status cannot stop within a round, and a core idles at
/// its end. So rounds start small, and grow while they are quick.
const ROUND: [usize; 2] = [BATCHES_AT_ONCE, 16 * BATCH];
const QUICK_ROUND: Duration = Duration::from_millis(600);
/// Each window of a shared model costs every station a tally, so older ones keep their marks.
const SHARED_WINDOWS: usize = 4;

/// One pass over the stations of a source that need a review.
pub struct ReviewPass {
    context: Arc<Context>,
    shared: Vec<ModelUnderReview>,
    revision: i64,
    /// `None` once the one station of a narrowed pass is done.
    remaining: Option<StationFilter>,
    /// The number of stations in the next round.
    round: usize,
}

struct Context {
    store: Store,
    source: Source,
    methods: Vec<Method>,
    calendar: WindowEnds,
    shared_windows: Vec<Window>,
    cache_key: ReviewCacheKey,
}

impl Context {
    fn reviewer(&self) -> Reviewer<'_> {
        let settings = &self.source.settings.training;
        Reviewer { methods: &self.methods, settings, calendar: self.calendar }
    }

    /// It blocks, so it is for a thread outside the async runtime.
    fn review(
        &self,
        due: &DueStation,
        truth: Truth,
        models: &[ModelUnderReview],
    ) -> anyhow::Result<NewReview> {
        let (reviewer, settings) = (self.reviewer(), &self.source.settings.training);
        let starts = models.iter().map(|model| settings.window_until(model.window.end).start);
        let since = starts.chain(self.shared_windows.iter().map(|window| window.start)).min();
        let read = |due: &DueStation| {
            let since = since.unwrap_or(self.calendar.year);
            Handle::current().block_on(inventory::current(
                &self.store,
                &self.source,
                (due, truth),
                since,
                self.calendar.today,
            ))
        };
        let (inventory, renewal) = match read(due) {
            // Damaged rows at one station must not keep the others from their training.
            Err(sqlx::Error::Decode(error)) => {
                tracing::error!("cannot read the pairs of station `{}`: {error}", due.station.id);
                read(&DueStation { changed_from: None, ..due.clone() })?
            }
            read => read?,
        };
        let (review, tallies) =
            reviewer.station((&due.station, &inventory), models, &self.shared_windows);
        let mark =
            |id| review.outdated.iter().find(|&&(own, _)| own == id).map(|&(_, reason)| reason);
        // Whoever marks a station's model also makes the station due, so the others can be left alone.
        let to_mark = models.iter().filter(|model| model.outdated != mark(model.id));
        Ok(NewReview {
            owner: ModelOwner::Station(due.key),
            models: to_mark.map(|model| model.id).collect(),
            review,
            tallies: Some(tallies.encode()?),
            renewal,
        })
    }

    async fn review_and_save(
        self: Arc<Self>,
        due: Vec<DueStation>,
        revision: i64,
    ) -> anyhow::Result<()> {
        let Self { store, source, calendar, cache_key, .. } = &*self;
        let keys = Vec::from_iter(due.iter().map(|station| station.key));
        let owners = Vec::from_iter(keys.iter().copied().map(ModelOwner::Station));
        let models = store.reviews.models(source.key, &owners, calendar.year).await?;
        let (truths, context) = (store.stations.truths(&keys).await?, self.clone());
        let reviews = compute::on_own_thread(move || {
            let review = |due: &DueStation| {
                let own = models.get(&ModelOwner::Station(due.key)).map_or(&[][..], Vec::as_slice);
                context.review(due, truths.get(&due.key).copied().unwrap_or_default(), own)
            };
            due.iter().map(review).collect::<anyhow::Result<Vec<_>>>()
        });
        Ok(store.reviews.save(source.key, revision, cache_key, &reviews.await??).await?)
    }
}

impl ReviewPass {
    pub async fn begin(store: &Store, source: &Source, now: Time) -> anyhow::Result<Self> {
        let revision = store.changes.revision().await?;
        let calendar = WindowEnds::new(now, source.settings.retrain_after_days);
        let mut shared =
            store.reviews.models(source.key, &[ModelOwner::Shared], calendar.year).await?;
        let mut shared = shared.remove(&ModelOwner::Shared).unwrap_or_default();
        let latest_ends = |withdrawn: bool| {
            let own = shared.iter().filter(|m| (m.was_withdrawn && !m.is_active) == withdrawn);
            BTreeSet::from_iter(own.map(|model| model.window.end)).into_iter().rev()
        };
        let ends: Vec<Time> =
            latest_ends(false).take(SHARED_WINDOWS).chain(latest_ends(true).take(2)).collect();
        shared.retain(|m| ends.contains(&m.window.end) || m.window.end == calendar.year);

        let mut context = Context {
            store: store.clone(),
            source: source.clone(),
            methods: source.settings.trained_methods(),
            calendar,
            shared_windows: Vec::new(),
            cache_key: ReviewCacheKey::default(),
        };
        context.shared_windows = context.reviewer().shared_windows(&ends);
        let cache_key = (&source.settings, calendar.today, &context.shared_windows);
        context.cache_key =
            ReviewCacheKey(Sha256::digest(serde_json::to_vec(&cache_key)?).to_vec());
        Ok(Self {
            context: Arc::new(context),
            shared,
            revision,
            remaining: Some(StationFilter::After(StationKey::NONE)),
            round: ROUND[0],
        })
    }

    /// Narrows the pass to one station.
    pub fn only(self, station: StationKey) -> Self {
        Self { remaining: Some(StationFilter::Only(station)), ..self }
    }

    /// Reviews the next few stations. False once there are none left.
    pub async fn advance(&mut self) -> anyhow::Result<bool> {
        let Context { store, source, cache_key, .. } = &*self.context;
        // Taken first, so that a change during the reading leaves its station due.
        let revision = store.changes.revision().await?;
        let Some(remaining) = self.remaining else { return Ok(false) };
        let started = Instant::now();
        let due = store.reviews.due(source.key, cache_key, remaining, self.round as i64).await?;
        let Some(last) = due.last() else { return Ok(false) };
        self.remaining =
            matches!(remaining, StationFilter::After(_)).then_some(StationFilter::After(last.key));
        let batches = due.chunks(due.len().div_ceil(BATCHES_AT_ONCE).min(BATCH));
        let batches = Vec::from_iter(
            batches.map(|due| self.context.clone().review_and_save(due.to_vec(), revision)),
        );
        stream::iter(batches).buffer_unordered(BATCHES_AT_ONCE).try_collect::<()>().await?;
        let round = if started.elapsed() < QUICK_ROUND { 2 * self.round } else { self.round / 2 };
        self.round = round.clamp(ROUND[0], ROUND[1]);
        Ok(true)
    }

    /// Reviews the shared models. False if some station has not had its own review.
    pub async fn conclude(self) -> anyhow::Result<bool> {
        let Context { store, source, cache_key, .. } = &*self.context;
        let Some(tallies) = store.reviews.tallies(source.key, cache_key).await? else {
            return Ok(false);
        };
        let (context, shared) = (self.context.clone(), self.shared);
        let reviewed = compute::on_own_thread(move || NewReview {
            owner: ModelOwner::Shared,
            review: context.reviewer().shared(&tallies, &shared),
            models: shared.iter().map(|model| model.id).collect(),
            tallies: None,
            renewal: None,
        });
        store.reviews.save(source.key, self.revision, cache_key, &[reviewed.await?]).await?;
        Ok(true)
    }
}
