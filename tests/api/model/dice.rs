//! Random choices that a seed repeats on every machine.

/// SplitMix64.
pub struct Dice(pub u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % bound as u64) as usize
    }

    pub fn chance(&mut self, percent: usize) -> bool {
        self.below(100) < percent
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> Option<T> {
        (!items.is_empty()).then(|| items[self.below(items.len())].clone())
    }

    /// Picks among the favoured this often, if there are any, and otherwise among all.
    pub fn favour<T: Clone>(&mut self, items: &[T], percent: usize, is_favoured: impl Fn(&T) -> bool) -> Option<T> {
        let items = self.narrow(items, percent, is_favoured);
        self.pick(&items)
    }

    /// The favoured this often, if there are any, and otherwise all.
    pub fn narrow<T: Clone>(&mut self, items: &[T], percent: usize, is_favoured: impl Fn(&T) -> bool) -> Vec<T> {
        let favoured: Vec<T> = items.iter().filter(|item| is_favoured(item)).cloned().collect();
        if !favoured.is_empty() && self.chance(percent) { favoured } else { items.to_vec() }
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }
}
