//! Pairs change between a step's reading and its storing.

use oktacast_science::domain::Window;

use super::*;
use crate::{
    jobs::{Plan, training, training_job},
    store::{Deletion, QueuedStep},
};

/// The `polr` models after a training for 2016, during which `meanwhile` happened.
async fn trained_during(meanwhile: impl AsyncFnOnce(&Service)) -> Vec<String> {
    let service = Service::retraining("raw").await;
    service.feed(Pairs::of("2015-01-01", "2016-01-01")).await;
    let (store, source, id) =
        (&service.store, service.source().await, simulation(&[]).station(0).id);
    let plan =
        Plan { methods: vec![method("polr")], until: Some(at("2016-01-01")), orders: Vec::new() };
    let job = training_job(&source, &plan, std::slice::from_ref(&id), serde_json::json!({}));
    let job = store.jobs.create(job, 1).await.unwrap().unwrap();
    let step = store.steps.start(QueuedStep { job, step: 1 }).await.unwrap().unwrap();
    let trained =
        training::train_station(store, &source, &id, plan, CancellationToken::new()).await;
    meanwhile(&service).await;
    // A review trims the log of changes, and must spare what the step still needs.
    service.look(at("2016-02-01"), 1).await;
    store.steps.finish(&step, trained.unwrap()).await.unwrap();
    service.models("polr").await
}

#[tokio::test]
async fn a_model_whose_pairs_changed_during_its_training_is_marked_or_withdrawn() {
    let delete = async |service: &Service, runs| {
        let deletion = Deletion::Forecasts { source: SourceKey::DEFAULT, station: None, runs };
        service.store.deletions.delete(deletion, false).await.unwrap();
    };
    let spring = Window { start: at("2015-03-01"), end: at("2015-06-01") };
    let all = trained_during(async |service| delete(service, Window::all_time()).await);
    let some = trained_during(async |service| delete(service, spring).await);
    let corrected = trained_during(async |service| {
        service.feed(Pairs::of("2015-03-01", "2015-06-01").edited(mirror)).await
    });
    let added =
        trained_during(async |service| service.feed(Pairs::of("2016-01-01", "2016-02-01")).await);
    let (all, some, corrected, added) = tokio::join!(all, some, corrected, added);
    assert_eq!(
        [all, some, corrected, added].concat(),
        [
            "2016-01-01 365 withdrawn",
            "2016-01-01 365 Deleted",
            "2016-01-01 365 Corrected",
            "2016-01-01 365"
        ]
    );
}
