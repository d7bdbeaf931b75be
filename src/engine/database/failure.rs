//! Why the database refuses work, and what an operator can do about it.

use crate::upload::UploadError;

/// A failure that lies with the database and not with the request, so the same call may work later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DatabaseFailure {
    Unreachable,
    Tls,
    NoConnection,
    Overloaded,
    DiskFull,
    ReadOnly,
    Timeout,
    Contention,
    /// oktacast's own writers cannot deadlock, so another client is involved, or there is a bug.
    Deadlock,
    Denied,
}

impl DatabaseFailure {
    pub fn of(error: &sqlx::Error) -> Option<Self> {
        use sqlx::Error::*;
        match error {
            Tls(_) => Some(Self::Tls),
            Io(error) if error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>()) => {
                Some(Self::Tls)
            }
            Io(_) | Protocol(_) | PoolClosed => Some(Self::Unreachable),
            PoolTimedOut => Some(Self::NoConnection),
            // Appendix A of PostgreSQL's manual has the codes.
            Database(error) => match error.code()?.as_bytes() {
                b"53100" => Some(Self::DiskFull),
                b"25006" => Some(Self::ReadOnly),
                b"57014" => Some(Self::Timeout),
                b"42501" => Some(Self::Denied),
                b"40P01" => Some(Self::Deadlock),
                b"55P03" | [b'4', b'0', ..] => Some(Self::Contention),
                [b'5', b'3', ..] => Some(Self::Overloaded),
                [b'0', b'8', ..] | [b'2', b'5', ..] | [b'5', b'7', ..] => Some(Self::Unreachable),
                _ => None,
            },
            _ => None,
        }
    }

    /// The failure behind any error of a chain.
    pub fn behind(error: &anyhow::Error) -> Option<Self> {
        error.chain().find_map(|cause| match cause.downcast_ref() {
            // It passes for the error inside it, which is therefore not in the chain.
            Some(UploadError::Database(error)) => Self::of(error),
            _ => Self::of(cause.downcast_ref()?),
        })
    }

    pub fn label(self) -> &'static str {
        self.texts()[0]
    }

    pub fn cause(self) -> &'static str {
        self.texts()[1]
    }

    pub fn hint(self) -> &'static str {
        self.texts()[2]
    }

    fn texts(self) -> [&'static str; 3] {
        const AGAIN: &str = "try again shortly; sending the same rows twice does no harm";
        match self {
            Self::Unreachable => ["unreachable", "the database cannot be reached", AGAIN],
            Self::NoConnection => [
                "no_connection",
                "the database cannot be reached, or all its connections are busy",
                AGAIN,
            ],
            Self::Tls => [
                "tls",
                "TLS to the database fails",
                "check DATABASE_URL's `sslmode` and `sslrootcert`; the server's certificate must be of version 3, \
                 with the host in its subjectAltName",
            ],
            Self::Overloaded => [
                "overloaded",
                "the database is out of memory or connections, or at one of its limits",
                "the log has its words; raise that limit",
            ],
            Self::DiskFull => [
                "disk_full",
                "the database's disk is full",
                "free space on it, or set `keep_years`",
            ],
            Self::ReadOnly => [
                "read_only",
                "the database is read-only",
                "connect to the primary, or turn `default_transaction_read_only` off",
            ],
            Self::Timeout => [
                "timeout",
                "the database cancelled a statement, as its time-out does",
                "raise `statement_timeout` for oktacast's user, or send less at a time",
            ],
            Self::Contention => {
                ["contention", "the database gave up waiting for another write", AGAIN]
            }
            Self::Deadlock => [
                "deadlock",
                "the database ended a deadlock",
                "try again; PostgreSQL's log names the other client, and if that is oktacast too, report it",
            ],
            Self::Denied => [
                "denied",
                "the database denies oktacast's user a right",
                "the log names it; grant it",
            ],
        }
    }
}
