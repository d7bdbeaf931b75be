//! One query for all small reads that wait at the same moment, since a round trip to the database costs
//! several times as much as their rows. Nothing is kept, and each read begins after it was asked for.

use std::{
    sync::{Mutex, PoisonError},
    time::Duration,
};

use tokio::sync::oneshot;

use super::Result;

/// A query that takes longer, as when it waits for a disk, holds up no other.
const PATIENCE: Duration = Duration::from_millis(5);

#[derive(Debug)]
pub struct GroupedReads<K, R> {
    waiting: Mutex<Vec<(K, oneshot::Sender<Vec<R>>)>>,
    turn: tokio::sync::Mutex<()>,
}

impl<K, R> Default for GroupedReads<K, R> {
    fn default() -> Self {
        Self { waiting: Mutex::default(), turn: tokio::sync::Mutex::default() }
    }
}

impl<K: Copy, R> GroupedReads<K, R> {
    /// The rows of `key`. `read` gives those of several keys, each with the position of its key.
    pub async fn get<F: Future<Output = Result<Vec<(usize, R)>>>>(
        &self,
        key: K,
        read: impl Fn(Vec<K>) -> F,
    ) -> Result<Vec<R>> {
        let waiting = || self.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        let (sender, mut answer) = oneshot::channel();
        waiting().push((key, sender));
        let answered = tokio::select! {
            biased;
            answered = &mut answer => answered,
            turn = tokio::time::timeout(PATIENCE, self.turn.lock()) => {
                let (keys, senders): (Vec<_>, Vec<_>) = std::mem::take(&mut *waiting()).into_iter().unzip();
                if !keys.is_empty() {
                    let mut by_key = Vec::from_iter(keys.iter().map(|_| Vec::new()));
                    match read(keys).await {
                        Ok(rows) => {
                            rows.into_iter().for_each(|(position, row)| by_key[position].push(row));
                            senders.into_iter().zip(by_key).for_each(|(sender, rows)| drop(sender.send(rows)));
                        }
                        // One key's damaged rows must not fail the others.
                        Err(sqlx::Error::Decode(_) | sqlx::Error::ColumnDecode { .. }) => drop(senders),
                        Err(error) => return Err(error),
                    }
                }
                drop(turn);
                answer.await
            }
        };
        match answered {
            Ok(rows) => Ok(rows),
            // The group's query failed, or the request that made it has ended.
            Err(_) => Ok(read(vec![key]).await?.into_iter().map(|(_, row)| row).collect()),
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    #[tokio::test]
    async fn each_read_gets_its_own_rows_and_only_a_bad_key_fails() {
        for (bad, queries) in [(9, 2), (3, 6)] {
            let (reads, groups) = (GroupedReads::default(), Mutex::new(Vec::new()));
            let read = async |keys: Vec<usize>| {
                groups.lock().unwrap().push(keys.clone());
                tokio::task::yield_now().await;
                let rows = keys.iter().enumerate().flat_map(|(at, &key)| vec![(at, key); key]);
                if keys.contains(&bad) {
                    Err(crate::store::corrupt("damaged"))
                } else {
                    Ok(rows.collect())
                }
            };
            let answers = join_all((0..5).map(|key| reads.get(key, read))).await;
            for (key, answer) in answers.into_iter().enumerate() {
                assert_eq!(answer.ok(), (key != bad).then(|| vec![key; key]));
            }
            let groups = groups.into_inner().unwrap();
            assert_eq!((&groups[1][..], groups.len()), (&[1, 2, 3, 4][..], queries));
        }
    }
}
