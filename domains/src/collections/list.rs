//! A persistent list.

use bumpalo::Bump;
use smallvec::SmallVec;

/// An immutable list, newest item first. Copying it is free, and lists share their tails.
#[derive(Debug)]
pub struct List<'a, T>(Option<&'a Link<'a, T>>);

#[derive(Debug)]
struct Link<'a, T> {
    item: T,
    len: u32,
    rest: List<'a, T>,
}

impl<T> Clone for List<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for List<'_, T> {}

impl<T> Default for List<'_, T> {
    fn default() -> Self {
        Self(None)
    }
}

/// Lists are equal if they are the very same list.
impl<T> PartialEq for List<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        self.0.map(std::ptr::from_ref) == other.0.map(std::ptr::from_ref)
    }
}

impl<'a, T: Copy> List<'a, T> {
    /// The number of items.
    pub fn len(self) -> usize {
        self.0.map_or(0, |link| link.len as usize)
    }

    /// Whether there is no item.
    pub fn is_empty(self) -> bool {
        self.0.is_none()
    }

    /// The list with `item` in front.
    #[must_use]
    #[inline]
    pub fn push(self, arena: &'a Bump, item: T) -> Self {
        Self(Some(arena.alloc(Link {
            item,
            len: self.len() as u32 + 1,
            rest: self,
        })))
    }

    /// Like `push`, but at `limit` items the oldest quarter goes first.
    #[must_use]
    #[inline]
    pub(crate) fn push_bounded(self, arena: &'a Bump, item: T, limit: usize) -> Self {
        let recent = if self.len() < limit {
            self
        } else {
            self.newest(arena, limit * 3 / 4)
        };
        recent.push(arena, item)
    }

    #[cold]
    fn newest(self, arena: &'a Bump, mut count: usize) -> Self {
        self.retain(arena, |_| {
            let has_room = count > 0;
            count = count.saturating_sub(1);
            has_room
        })
    }

    #[inline]
    fn links(self) -> impl Iterator<Item = &'a Link<'a, T>> + Clone {
        std::iter::successors(self.0, |link| link.rest.0)
    }

    /// The items, newest first.
    pub fn iter(self) -> impl Iterator<Item = &'a T> + Clone {
        self.links().map(|link| &link.item)
    }

    /// The items in front of `tail`, or all if that is not a tail of this list.
    pub fn until(self, tail: Self) -> impl Iterator<Item = &'a T> + Clone {
        self.links()
            .take_while(move |link| Self(Some(link)) != tail)
            .map(|link| &link.item)
    }

    /// The longest tail that both lists share.
    pub(crate) fn shared_tail(mut self, mut other: Self) -> Self {
        while self != other {
            let rest = |list: Self| list.0.map_or(Self(None), |link| link.rest);
            if self.len() >= other.len() {
                self = rest(self);
            } else {
                other = rest(other);
            }
        }
        self
    }

    /// The longest tail that all of `lists` share. Each is compared with its neighbour, so a
    /// row of lists that grow one from another costs no more than the last.
    pub(crate) fn shared_by(mut lists: impl Iterator<Item = Self>) -> Self {
        let mut previous = lists.next().unwrap_or_default();
        let mut shortest = previous;
        for list in lists {
            let tail = previous.shared_tail(list);
            if tail.len() < shortest.len() {
                shortest = tail;
            }
            previous = list;
        }
        shortest
    }

    /// The items for which `keep` holds. The tail after the last one dropped is shared.
    #[must_use]
    pub fn retain(self, arena: &'a Bump, mut keep: impl FnMut(&T) -> bool) -> Self {
        let mut kept = SmallVec::<[&T; 32]>::new();
        let (mut tail, mut in_front) = (self, 0);
        for link in self.links() {
            if keep(&link.item) {
                kept.push(&link.item);
            } else {
                (tail, in_front) = (link.rest, kept.len());
            }
        }
        (kept[..in_front].iter().rev()).fold(tail, |list, &&item| list.push(arena, item))
    }

    /// The results of `change`, sharing the tail in which each is the `same` as its item.
    #[must_use]
    pub fn filter_map(
        self,
        arena: &'a Bump,
        mut change: impl FnMut(&T) -> Option<T>,
        same: impl Fn(&T, &T) -> bool,
    ) -> Self {
        let mut kept = SmallVec::<[T; 16]>::new();
        let (mut tail, mut in_front) = (self, 0);
        for link in self.links() {
            let changed = change(&link.item);
            if let Some(new) = changed {
                kept.push(new);
            }
            if !changed.is_some_and(|new| same(&new, &link.item)) {
                (tail, in_front) = (link.rest, kept.len());
            }
        }
        kept[..in_front]
            .iter()
            .rev()
            .fold(tail, |list, item| list.push(arena, *item))
    }
}
