//! A bounded queue that serves tenants in turn, and that no tenant can fill for the others.

use std::collections::VecDeque;

pub struct FairQueue<T> {
    /// Each tenant that is waiting, the next to be served first.
    lines: VecDeque<(String, VecDeque<T>)>,
    capacity: usize,
}

impl<T> FairQueue<T> {
    pub fn new(capacity: usize) -> Self {
        Self { lines: VecDeque::new(), capacity }
    }

    /// Returns what had to be turned away: this item, or the newest of a longer line.
    pub fn push(&mut self, tenant: &str, item: T) -> Option<T> {
        let own = self.lines.iter().position(|(name, _)| name == tenant);
        let waiting: usize = self.lines.iter().map(|(_, line)| line.len()).sum();
        let mut turned_away = None;
        if waiting >= self.capacity {
            let share = own.map_or(0, |index| self.lines[index].1.len()) + 1;
            match self.lines.iter_mut().map(|(_, line)| line).max_by_key(|line| line.len()) {
                Some(longest) if longest.len() > share => turned_away = longest.pop_back(),
                // Even a queue of one has a place for a second tenant.
                _ if own.is_none() && waiting == self.capacity => {}
                _ => return Some(item),
            }
        }
        match own {
            Some(index) => self.lines[index].1.push_back(item),
            None => self.lines.push_back((tenant.to_owned(), VecDeque::from([item]))),
        }
        turned_away
    }

    pub fn pop(&mut self) -> Option<T> {
        let (tenant, mut line) = self.lines.pop_front()?;
        let item = line.pop_front();
        if !line.is_empty() {
            self.lines.push_back((tenant, line));
        }
        item
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tenant_that_fills_the_queue_loses_its_own_places_and_waits_its_turn() {
        let mut queue = FairQueue::new(4);
        assert_eq!([1, 2, 3, 4, 5].map(|item| queue.push("flood", item)), [None, None, None, None, Some(5)]);
        assert_eq!([10, 20, 30].map(|item| queue.push("quiet", item)), [Some(4), Some(3), Some(30)]);
        assert_eq!(queue.push("flood", 6), Some(6));
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| queue.pop())), [1, 10, 2, 20]);
    }

    #[test]
    fn many_tenants_cannot_grow_it() {
        let mut queue = FairQueue::new(1);
        assert_eq!(["a", "b", "c", "a"].map(|tenant| queue.push(tenant, tenant)), [None, None, Some("c"), Some("a")]);
    }
}
