/// About `limit` of the items, spread by the golden ratio so as not to lock onto one lead.
pub fn thinned<T>(items: Vec<T>, limit: usize) -> Vec<T> {
    let count = items.len();
    if count <= limit {
        return items;
    }
    let threshold = (u64::MAX / count as u64).saturating_mul(limit as u64);
    let chosen = (0u64..)
        .zip(items)
        .filter(|(index, _)| index.wrapping_mul(0x9e37_79b9_7f4a_7c15) < threshold);
    chosen.map(|(_, item)| item).collect()
}
