//! Indexes and searches a text with the standard library's maps, sorts, heaps and strings.

mod workload;

use std::collections::{hash_map::DefaultHasher, BTreeMap, BinaryHeap, HashMap};
use std::hash::BuildHasherDefault;
use workload::Random;

/// The default keys are random, which would change the counts from run to run.
type FixedKeys = BuildHasherDefault<DefaultHasher>;

fn main() {
    let mut random = Random::new();
    let mut line = || (0..10).map(|_| random.word() + " ").collect::<String>() + "\n";
    let text: String = (0..1200).map(|_| line()).collect();

    let mut lines_of: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    let mut pairs: HashMap<(&str, &str), u32, FixedKeys> = HashMap::default();
    for (number, line) in text.lines().enumerate() {
        let words: Vec<_> = line.split_whitespace().collect();
        for word in &words {
            lines_of.entry(word).or_default().push(number);
        }
        for pair in words.windows(2) {
            *pairs.entry((pair[0], pair[1])).or_default() += 1;
        }
    }

    let mut commonest: BinaryHeap<_> = pairs.iter().map(|(pair, n)| (n, pair)).collect();
    for (n, (first, second)) in std::iter::from_fn(|| commonest.pop()).take(3) {
        let lines = &lines_of[first];
        let shared = |line: &&usize| lines_of[second].binary_search(line).is_ok();
        let together = lines.iter().filter(shared).count();
        let inside = text.matches(first).count();
        println!("{first} {second}: {n} {together} {inside}");
    }

    let mut lines: Vec<_> = text.lines().map(str::to_uppercase).collect();
    lines.sort();
    println!("{}", lines[lines.len() / 2]);

    let mut numbers: Vec<_> = (0..40_000).map(|_| random.below(1 << 16)).collect();
    numbers.sort_unstable();
    numbers.dedup();
    let widest = numbers.windows(2).map(|pair| pair[1] - pair[0]).max();
    println!("{} numbers, widest gap {widest:?}", numbers.len());
}
