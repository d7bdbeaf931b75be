//! Which models a place is followed with.

use oktacast_formats::Fault;
use oktacast_science::domain::Position;

use super::FollowRequest;
use crate::providers::{Provider, WeatherModel};

const ALL: &str = "all";

pub type ProvidedModel = (&'static Provider, &'static WeatherModel);

/// The models that a request names, in its order.
pub struct ModelSelection(Vec<Candidate>);

struct Candidate {
    model: ProvidedModel,
    /// The field that names it. `None` if `all` stands for it.
    field: Option<&'static str>,
}

impl ModelSelection {
    pub fn of(request: &FollowRequest) -> Result<Self, Box<Fault>> {
        let one = request.model.iter().map(|name| (name.as_str(), "model"));
        let several = request.models.iter().map(|name| (name.as_str(), "models"));
        let mut names = Vec::from_iter(one.chain(several));
        if names.is_empty() {
            names.push((WeatherModel::DEFAULT, "model"));
        }
        let mut candidates = Vec::new();
        for (name, field) in names {
            if name.eq_ignore_ascii_case(ALL) {
                candidates
                    .extend(WeatherModel::all().map(|model| Candidate { model, field: None }));
            } else {
                let model = WeatherModel::named(name).map_err(|cause| {
                    Fault::new(cause, format!("give some of them, or `{ALL}`")).in_field(field)
                })?;
                candidates.push(Candidate { model, field: Some(field) });
            }
        }
        Ok(Self(candidates))
    }

    /// Each model once, and at least one. A model that was named must cover the place.
    pub fn covering(self, place: Position) -> Result<Vec<ProvidedModel>, Box<Fault>> {
        let mut chosen = Vec::<ProvidedModel>::new();
        for Candidate { model: (provider, model), field } in self.0 {
            if model.covers(place) {
                if chosen.iter().all(|(_, own)| own.name != model.name) {
                    chosen.push((provider, model));
                }
            } else if let Some((field, region)) = field.zip(model.region.as_ref()) {
                let cause = format!(
                    "{} does not cover {},{}: it is a model of {}",
                    model.name, place.latitude, place.longitude, region.name
                );
                let hint =
                    format!("leave it out, or give `{ALL}` for the models that cover the place");
                return Err(Fault::new(cause, hint).in_field(field));
            }
        }
        Ok(chosen)
    }
}
