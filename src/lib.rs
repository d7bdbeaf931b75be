//! Calibrated okta probabilities from ensemble cloud forecasts.
//!
//! oktacast is used through its HTTP API and its command line. The library offers the two types
//! that a Rust client needs to work with and score its answers, [`Okta`] and [`Pmf`].
//!
//! ```
//! use oktacast::{Okta, Pmf};
//! let clear_or_overcast = Pmf::from_weights([1., 0., 0., 0., 0., 0., 0., 0., 1.]).unwrap();
//! assert_eq!(Okta::from_cover(0.01), Okta::new(1).unwrap());
//! assert!((clear_or_overcast.crps(Okta::from_cover(1.0)) - 0.25).abs() < 1e-12);
//! ```

mod cli;
mod http;

pub use cli::run;
pub use oktacast_science::domain::{Okta, Pmf};
