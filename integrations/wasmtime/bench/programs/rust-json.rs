//! Parses, edits and prints a document with the `json` crate.

mod workload;

use json::{object, JsonValue};
use workload::Random;

fn order(random: &mut Random, id: u32) -> JsonValue {
    let tags: Vec<_> = (0..random.below(6)).map(|_| random.word()).collect();
    let words: Vec<_> = (0..random.below(12)).map(|_| random.word()).collect();
    object! {
        id: id,
        price: f64::from(random.below(100_000)) / 100.0,
        paid: random.below(2) == 0,
        tags: tags,
        note: format!("\"{}\"\n", words.join(" ")),
        customer: object! { name: random.word(), visits: random.below(50) },
    }
}

fn main() {
    let mut random = Random::new();
    let orders: Vec<_> = (0..600).map(|id| order(&mut random, id)).collect();
    let mut text = JsonValue::from(orders).dump();
    for round in 0..6 {
        let mut orders = json::parse(&text).expect("the crate reads what it wrote");
        let mut total = 0.0;
        for order in orders.members_mut() {
            total += order["price"].as_f64().expect("a number");
            order["customer"]["visits"] = round.into();
        }
        text = if round % 2 == 0 {
            orders.pretty(2)
        } else {
            orders.dump()
        };
        println!("{} bytes, total {total:.2}", text.len());
    }
}
