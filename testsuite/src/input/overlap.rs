//! Chooses a store and a load of one run, which a second input will make meet.
//!
//! Objects that are laid over each other at random would seldom show anything. What tempts an optimizer
//! is a store that hits what the loop reads again and again, in one iteration and by one byte.

use crate::interpret::Touch;
use crate::memory::Place;
use fastrand::Rng;
use std::collections::BTreeMap;

/// Two places in different areas that are to have one address. The first is where a store goes.
pub(super) fn choose(touches: &[Touch], rng: &mut Rng) -> Option<[Place; 2]> {
    let mut by_instruction = BTreeMap::<_, Vec<usize>>::new();
    for (time, touch) in touches
        .iter()
        .enumerate()
        .filter(|(_, touch)| touch.is_store)
    {
        by_instruction.entry(touch.inst).or_default().push(time);
    }
    let times = rng.choice(by_instruction.values())?;
    let time = times[[0, times.len() - 1, rng.usize(..times.len())][rng.usize(..3)]];
    let (store, is_any) = (touches[time], rng.u8(..4) == 0);

    // By place, a load of it, how many there are, and whether one follows the store.
    let mut loads = BTreeMap::new();
    for (at, touch) in touches.iter().enumerate() {
        if !touch.is_store && touch.place.area != store.place.area {
            let entry = loads
                .entry((touch.place.area, touch.place.offset))
                .or_insert((*touch, 0, false));
            (entry.1, entry.2) = (entry.1 + 1, at > time);
        }
    }
    let repeated = Vec::from_iter(
        loads
            .values()
            .filter(|&&(_, count, follows)| count > 1 && follows),
    );
    let (load, ..) = match repeated.is_empty() || is_any {
        true => *rng.choice(loads.values())?,
        false => *rng.choice(repeated)?,
    };

    let (lowest, highest) = (1 - i64::from(store.size), i64::from(load.size) - 1);
    let mut slip = [0, 0, lowest, highest, rng.i64(lowest..=highest)][rng.usize(..5)];
    if store.is_aligned || load.is_aligned {
        slip -= slip % i64::from(store.size.max(load.size));
    }
    Some([store.place, load.place.moved(slip)])
}
