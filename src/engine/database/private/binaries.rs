//! Finding PostgreSQL's server programs, or fetching them.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, anyhow};

use super::{Settings, download};

const OLDEST_MAJOR: u32 = 13;
const FETCHED_MAJOR: u32 = 17;
/// Folders that hold one installation a version, as on Debian, Red Hat and Homebrew.
const INSTALLATION_PARENTS: [&str; 4] =
    ["/usr/lib/postgresql", "/usr", "/opt/homebrew/opt", "/usr/local/opt"];

/// The folder of the programs of version `major`, or of the newest version. `cache` holds fetched ones.
pub async fn locate(
    settings: &Settings,
    major: Option<u32>,
    cache: &Path,
) -> anyhow::Result<PathBuf> {
    let usable = candidates(settings, cache)
        .into_iter()
        .filter_map(|folder| Some((major_of(&folder)?, folder)));
    let mut usable: Vec<_> = usable
        .filter(|(found, _)| major.map_or(*found >= OLDEST_MAJOR, |wanted| *found == wanted))
        .collect();
    usable.sort_by_key(|(found, _)| std::cmp::Reverse(*found));
    if let Some((_, folder)) = usable.into_iter().next() {
        return Ok(folder);
    }
    let version = major.map_or(format!("{OLDEST_MAJOR} or newer"), |major| major.to_string());
    let why =
        if major.is_some() { ", and the data folder was written by that version" } else { "" };
    let advice = format!(
        "no PostgreSQL {version} was found{why}; install it (Debian: `apt install postgresql`, macOS: \
         `brew install postgresql`), name its programs' folder with --pg-bin, or set DATABASE_URL"
    );
    if settings.pg_bin.is_some() {
        return Err(anyhow!(advice));
    }
    let (major, cache) = (major.unwrap_or(FETCHED_MAJOR), cache.to_owned());
    tracing::info!("no PostgreSQL is installed, so version {major} is being downloaded");
    let install = move || download::install(download::RELEASES, major, &cache);
    crate::compute::on_own_thread(install).await?.context(advice)
}

fn candidates(settings: &Settings, cache: &Path) -> Vec<PathBuf> {
    if let Some(given) = &settings.pg_bin {
        return vec![given.clone()];
    }
    let parents = INSTALLATION_PARENTS.iter().map(Path::new).chain([cache]);
    let installed =
        parents.flat_map(fs::read_dir).flatten().flatten().map(|entry| entry.path().join("bin"));
    installed.chain(std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())).collect()
}

fn major_of(folder: &Path) -> Option<u32> {
    ["initdb", "pg_ctl", "postgres"]
        .iter()
        .all(|program| folder.join(program).is_file())
        .then_some(())?;
    // It prints "postgres (PostgreSQL) 15.4 …".
    let printed =
        String::from_utf8(Command::new(folder.join("postgres")).arg("-V").output().ok()?.stdout)
            .ok()?;
    printed.split_whitespace().nth(2)?.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}
