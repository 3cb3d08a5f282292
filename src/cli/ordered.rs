//! Works on items in parallel, and hands the results over in the items' order.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, VecDeque},
    ops::ControlFlow,
    sync::{Mutex, mpsc},
    thread,
};

/// How many items each thread may be ahead of the oldest unfinished one. This bounds the results
/// that wait in memory, and still lets small items pass a large one.
const LOOKAHEAD: usize = 32;

/// Gives each item to `work` with one of the `workers`, each on a thread of its own, and the
/// results to `consume` on this thread, until it breaks.
pub fn for_each<Worker: Send, Item: Send, Output: Send>(
    workers: &mut [Worker],
    mut items: impl Iterator<Item = Item>,
    work: impl Fn(&mut Worker, Item) -> Output + Sync,
    mut consume: impl FnMut(Output) -> ControlFlow<()>,
) {
    if let [worker] = workers {
        let _ = items.try_for_each(|item| consume(work(worker, item)));
        return;
    }
    let window = LOOKAHEAD * workers.len();
    let (submit, queue) = mpsc::channel::<(Item, mpsc::Sender<Output>)>();
    let queue = Mutex::new(queue);
    let take = || queue.lock().ok()?.recv().ok();
    thread::scope(|scope| {
        for worker in workers {
            scope.spawn(|| {
                // Nobody receives once `consume` has broken off.
                while let Some((item, reply)) = take()
                    && reply.send(work(worker, item)).is_ok()
                {}
            });
        }
        let mut pending = VecDeque::new();
        loop {
            for item in items.by_ref().take(window - pending.len()) {
                let (reply, result) = mpsc::channel();
                submit.send((item, reply)).expect("the queue is open");
                pending.push_back(result);
            }
            // A result is missing only if its worker panicked, which the scope passes on.
            let result = pending.pop_front().and_then(|result| result.recv().ok());
            if result.is_none_or(|result| consume(result).is_break()) {
                break;
            }
        }
        drop(submit);
    });
}

/// The same for items of which one may take as long as all the others. No thread ever waits for it, so
/// any number of results may. The few of the greatest `weight` start first, lest one be left for last.
pub fn for_each_uneven<Worker: Send, Item: Send, Output: Send>(
    workers: &mut [Worker],
    items: impl Iterator<Item = Item>,
    weight: impl Fn(&Item) -> u64,
    work: impl Fn(&mut Worker, Item) -> Output + Sync,
    mut consume: impl FnMut(Output) -> ControlFlow<()>,
) {
    if workers.len() == 1 {
        return for_each(workers, items, work, consume);
    }
    let mut queue = Vec::from_iter(items.enumerate());
    queue.sort_by_cached_key(|(_, item)| Reverse(weight(item)));
    let heaviest = queue.len().min(2 * workers.len());
    queue[heaviest..].sort_by_key(|&(at, _)| at);
    let queue = Mutex::new(queue.into_iter());
    let take = || queue.lock().ok()?.next();
    thread::scope(|scope| {
        let (reply, results) = mpsc::channel();
        for worker in workers {
            let (reply, take, work) = (reply.clone(), &take, &work);
            scope.spawn(move || {
                while let Some((at, item)) = take()
                    && reply.send((at, work(worker, item))).is_ok()
                {}
            });
        }
        drop(reply);
        let (mut waiting, mut next) = (BTreeMap::new(), 0);
        for (at, result) in results {
            waiting.insert(at, result);
            while let Some(result) = waiting.remove(&next) {
                if consume(result).is_break() {
                    return;
                }
                next += 1;
            }
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Barrier;

    #[test]
    fn results_keep_the_order_of_the_items() {
        // Item 0 cannot finish before the other thread has finished items 1 to 9.
        let overtaken = Barrier::new(2);
        let work = |_: &mut (), item| {
            if item == 0 || item == 10 {
                overtaken.wait();
            }
            item
        };
        let mut results = Vec::new();
        for_each(&mut [(), ()], 0..500, work, |result| {
            results.push(result);
            ControlFlow::Continue(())
        });
        assert_eq!(results, Vec::from_iter(0..500));
    }

    #[test]
    fn a_slow_item_holds_up_no_other() {
        // Item 7 starts first, and cannot finish before the other thread has reached the last.
        let overtaken = Barrier::new(2);
        let work = |_: &mut (), item| {
            if item == 7 || item == 499 {
                overtaken.wait();
            }
            item
        };
        let (weight, mut results) = (|&item: &i32| u64::from(item == 7), Vec::new());
        for_each_uneven(&mut [(), ()], 0..500, weight, work, |result| {
            results.push(result);
            ControlFlow::Continue(())
        });
        assert_eq!(results, Vec::from_iter(0..500));
    }

    #[test]
    fn breaking_off_ends_the_work() {
        let mut counts = [0; 3];
        for_each(&mut counts, 0.., |count, _| *count += 1, ControlFlow::Break);
        assert!((1..=3 * LOOKAHEAD).contains(&counts.iter().sum()));
    }
}
