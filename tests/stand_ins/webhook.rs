//! A receiver of alerts, on loopback.

use std::sync::{Arc, Mutex};

use serde_json::Value;

use super::server::{self, Reply};

pub struct Webhook {
    /// Its path is a secret.
    pub url: String,
    state: Arc<Mutex<State>>,
}

struct State {
    reply: Reply,
    /// Each with whether it was answered with a success.
    messages: Vec<(Value, bool)>,
}

impl Webhook {
    pub fn start() -> Self {
        let state = Arc::new(Mutex::new(State { reply: Reply::of(204, ""), messages: Vec::new() }));
        let shared = state.clone();
        let url = server::start(move |request| {
            let (mut state, message) =
                (shared.lock().unwrap(), serde_json::from_str::<Value>(&request.body).unwrap());
            assert_eq!(
                (&request.path[..], &request.headers["content-type"][..]),
                ("/s3cret", "application/json")
            );
            assert_eq!(message["id"], request.headers["idempotency-key"]);
            let is_taken = matches!(state.reply, Reply::Whole(200..300, ..) | Reply::Endless);
            state.messages.push((message, is_taken));
            state.reply.clone()
        });
        Self { url: url + "/s3cret?token=s3cret", state }
    }

    pub fn answer_with(&self, reply: Reply) {
        self.state.lock().unwrap().reply = reply;
    }

    /// The messages that it has taken, or those that it has refused.
    pub fn messages(&self, taken: bool) -> Vec<Value> {
        let all = self.state.lock().unwrap().messages.clone();
        all.into_iter()
            .filter(|&(_, is_taken)| is_taken == taken)
            .map(|(message, _)| message)
            .collect()
    }
}
