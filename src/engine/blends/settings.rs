//! Which sources a blend may have as inputs, and the blend that `follow` keeps.

use oktacast_formats::Fault;
use oktacast_science::{blending::MAX_INPUTS, domain::SourceId};

use crate::{
    sources::SourceSettings,
    store::{self, SourceFacts, Sources},
};

/// The name of the blend of the followed models.
pub const BEST: &str = "best";

#[derive(Debug, thiserror::Error)]
pub enum InvalidBlend {
    #[error("the source has forecasts or a feed of its own; make the blend under another name")]
    HasForecasts,
    #[error("the source is an input of the blend `{0}`, and a blend cannot be an input")]
    IsInput(SourceId),
    #[error("a blend has at most {MAX_INPUTS} inputs")]
    TooMany,
    #[error("`{0}` is named twice")]
    Repeated(SourceId),
    #[error("`{0}` is a blend, and a blend cannot be an input")]
    Nested(SourceId),
    #[error("there is no source `{0}`{1}")]
    Unknown(SourceId, String),
}

/// An input that the blend already has may have been deleted since, and is not refused for that.
pub fn check_inputs(
    blend: &SourceId,
    inputs: &[SourceId],
    facts: &SourceFacts,
) -> Result<(), InvalidBlend> {
    let find = |id: &SourceId| facts.all.iter().find(|source| source.id == *id);
    if inputs.is_empty() {
        return Ok(());
    } else if facts.has_forecasts || facts.has_feed {
        return Err(InvalidBlend::HasForecasts);
    } else if let Some(other) = facts.all.iter().find(|other| other.settings.blend.contains(blend))
    {
        return Err(InvalidBlend::IsInput(other.id.clone()));
    } else if inputs.len() > MAX_INPUTS {
        return Err(InvalidBlend::TooMany);
    }
    for (index, id) in inputs.iter().enumerate() {
        let had_it = find(blend).is_some_and(|own| own.settings.blend.contains(id));
        if inputs[..index].contains(id) {
            return Err(InvalidBlend::Repeated(id.clone()));
        } else if id == blend || find(id).is_some_and(|input| input.is_blend()) {
            return Err(InvalidBlend::Nested(id.clone()));
        } else if find(id).is_none() && !had_it {
            let suggestion = id.hint(facts.all.iter().map(|source| &source.id));
            return Err(InvalidBlend::Unknown(id.clone(), suggestion));
        }
    }
    Ok(())
}

pub fn takes_no_forecasts(blend: &SourceId) -> Box<Fault> {
    let cause = format!("`{blend}` is a blend, and takes no forecasts of its own");
    let hint =
        format!("send them to one of its inputs, and ask /v1/stations/ID/forecast?source={blend}");
    Fault::new(cause, hint).in_field("source")
}

#[derive(Debug, thiserror::Error)]
enum NotKept {
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Database(#[from] sqlx::Error),
}

/// Adds the `followed` sources to [`BEST`], which it makes if there is none. Returns why it left that
/// source alone, if it did.
pub async fn keep_best(sources: &Sources, followed: &[SourceId]) -> store::Result<Option<String>> {
    let best = BEST.parse().expect("it is a valid name");
    let add = |mut settings: SourceSettings, facts: &SourceFacts| {
        let more = followed.iter().filter(|id| !settings.blend.contains(id));
        let inputs = Vec::from_iter(settings.blend.iter().chain(more).cloned());
        if !facts.is_new && !settings.is_blend() {
            return Err(NotKept::Refused(format!(
                "the source `{BEST}` exists and is not a blend, so it was left alone; to blend the followed \
                 models, give another source the setting `blend`"
            )));
        }
        check_inputs(&best, &inputs, facts).map_err(|cause| {
            NotKept::Refused(format!("the blend `{BEST}` was left as it is: {cause}"))
        })?;
        settings.blend = inputs;
        Ok(settings)
    };
    match sources.change(&best, add).await {
        Ok(_) => Ok(None),
        Err(NotKept::Refused(warning)) => Ok(Some(warning)),
        Err(NotKept::Database(error)) => Err(error),
    }
}
