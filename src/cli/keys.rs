use anyhow::ensure;
use clap::{Args, Subcommand, ValueEnum};
use oktacast_engine::store::{ApiKeys, Scope};
use oktacast_science::domain::rfc3339;

use super::{
    database::{DatabaseArgs, IfMissing},
    say,
};

#[derive(Args)]
pub struct Keys {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    database: DatabaseArgs,
}

#[derive(Subcommand)]
enum Action {
    /// Make a key and print it. It cannot be shown again, and from now on every request needs a key.
    Create {
        /// Who or what will use it.
        name: String,
        #[arg(long, default_value = "read")]
        scope: ScopeFlag,
    },
    /// List the keys, without their secrets.
    List,
    /// Revoke a key. Every API process follows within a second.
    Revoke {
        /// The id that `keys list` shows.
        id: i32,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum ScopeFlag {
    /// Read everything, and predict.
    Read,
    /// Also upload, issue forecasts, and start and cancel jobs.
    Write,
    /// Also change settings, delete, and retire and restore models.
    Admin,
}

impl From<ScopeFlag> for Scope {
    fn from(flag: ScopeFlag) -> Self {
        match flag {
            ScopeFlag::Read => Self::Read,
            ScopeFlag::Write => Self::Write,
            ScopeFlag::Admin => Self::Admin,
        }
    }
}

impl Keys {
    pub async fn run(self) -> anyhow::Result<()> {
        let creates = matches!(self.action, Action::Create { .. });
        let if_missing = if creates { IfMissing::Create } else { IfMissing::Refuse };
        self.database
            .with_store(if_missing, async |store| self.action.run(&store.api_keys).await)
            .await
    }
}

impl Action {
    async fn run(&self, keys: &ApiKeys) -> anyhow::Result<()> {
        match self {
            Self::Create { name, scope } => {
                let is_printable =
                    (1..=64).contains(&name.chars().count()) && !name.chars().any(char::is_control);
                ensure!(is_printable, "a key's name has 1 to 64 printable characters");
                let scope = Scope::from(*scope);
                let (id, secret) = keys.create(name, scope).await?;
                eprintln!("Key {id} has the {scope} scope. Keep it now: it cannot be shown again.");
                say(secret)
            }
            Self::List => {
                say(format_args!("{:<5}{:<9}{:<22}name", "id", "scope", "created"))?;
                keys.all().await?.iter().try_for_each(|key| {
                    let revoked = if key.revoked { " (revoked)" } else { "" };
                    say(format_args!(
                        "{:<5}{:<9}{:<22}{}{revoked}",
                        key.id,
                        key.scope,
                        rfc3339(key.created_at),
                        key.name
                    ))
                })
            }
            Self::Revoke { id } => {
                ensure!(keys.revoke(*id).await?, "there is no key {id}; see `oktacast keys list`");
                say(format_args!("key {id} is revoked"))
            }
        }
    }
}
