//! Works on items in parallel, and hands the results over in the items' order.

use std::{
    collections::VecDeque,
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
    fn breaking_off_ends_the_work() {
        let mut counts = [0; 3];
        for_each(&mut counts, 0.., |count, _| *count += 1, ControlFlow::Break);
        assert!((1..=3 * LOOKAHEAD).contains(&counts.iter().sum()));
    }
}
