//! A location whose contents are known.

use crate::{Access, ByteOrder, Context, Format, Loaded, Op, Sign, Term, Width};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell {
    pub(super) access: Access,
    pub(super) value: Term,
    /// Whether every path has accessed the bytes. If not, they may be unmapped.
    pub(super) accessed: bool,
}

impl Cell {
    /// What `access` reads, if it lies within this cell.
    #[inline]
    pub(super) fn read(&self, cx: &Context<'_>, access: &Access) -> Option<Loaded> {
        let start = cx.distance(access.address, self.access.address)?;
        self.read_from(cx, access, start)
    }

    /// The same for an access that begins `start` bytes into the cell.
    fn read_from(&self, cx: &Context<'_>, access: &Access, start: u64) -> Option<Loaded> {
        let own = &self.access;
        if own.region != access.region || cx.width(own.address) != cx.width(access.address) {
            return None;
        }
        // It may have outlived a store, which only a load with the same promise can ignore.
        if own.is_readonly && !access.is_readonly {
            return None;
        }
        let after = u64::from(own.bytes.checked_sub(access.bytes)?).checked_sub(start)?;
        let is_whole = own.bytes == access.bytes;
        let value = match (own.format, access.format) {
            (a, b) if a == b && is_whole => self.value,
            (Format::Integer(_), Format::Integer(_)) if is_whole && own.bytes == 1 => self.value,
            (Format::Integer(Some(order)), Format::Integer(theirs))
                if theirs == Some(order) || access.bytes == 1 =>
            {
                let is_little = order == ByteOrder::Little;
                let bytes_below = if is_little { start } else { after };
                let amount = cx.constant(Width::W8, bytes_below * 8);
                let shifted = cx.apply(Op::Shr(Sign::Unsigned), own.width(), &[self.value, amount]);
                cx.resize(shifted, Sign::Unsigned, access.width())
            }
            _ => return None,
        };
        Some(Loaded::new(value, self.accessed))
    }
}
