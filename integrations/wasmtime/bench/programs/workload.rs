//! Inputs for the Rust drivers, the same on every run.

pub struct Random(u64);

impl Random {
    pub fn new() -> Self {
        Self(0x2545_f491_4f6c_dd1d)
    }

    pub fn below(&mut self, limit: u32) -> u32 {
        self.0 = self.0.wrapping_mul(6364136223846793005);
        self.0 = self.0.wrapping_add(1442695040888963407);
        (((self.0 >> 32) * u64::from(limit)) >> 32) as u32
    }

    /// As in prose, a few words are far more common than the rest.
    pub fn word(&mut self) -> String {
        let rarity = self.below(12);
        let rank = self.below(2 << rarity);
        let mut letters = Self(rank.into());
        (0..2 + rank % 9)
            .map(|_| char::from(b"eeetttaaooiinnsshrrdlcumwfgypbvk"[letters.below(32) as usize]))
            .collect()
    }
}
