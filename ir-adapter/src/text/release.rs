//! The releases of Cranelift, and when each form of CLIF came or went.

use std::{fmt, ops::RangeInclusive, str::FromStr};

/// A release of Cranelift whose CLIF can be read and written.
///
/// It parses from `0.116` or `0.116.1`, so also from that release's `cranelift_codegen::VERSION`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Release(u16);

impl Release {
    /// The oldest one.
    pub const OLDEST: Self = Self(116);
    /// The newest one. A later one is refused, since it may give old words a new meaning.
    pub const NEWEST: Self = Self(139);
    /// The one whose reader and whose `Function` this crate uses.
    pub(super) const LINKED: Self = Self(135);
}

/// The first release with each form.
pub(super) mod since {
    use super::Release;

    /// Before it, each `load notrap readonly` could move.
    pub const CAN_MOVE: Release = Release(119);
    pub const TRY_CALL: Release = Release(120);
    pub const EXCEPTION_CONTEXT: Release = Release(123);
    pub const HANDLER_ADDRESS: Release = Release(125);
    pub const WINCH_EXCEPTIONS: Release = Release(125);
    /// With `sequence_point` and the keys of stack slots.
    pub const DEBUG_TAGS: Release = Release(126);
    /// With `patchable` callees, and without the convention `cold`.
    pub const PRESERVE_ALL: Release = Release(128);
    pub const BLENDV: Release = Release(129);
    /// Without proof-carrying code.
    pub const NO_PROOFS: Release = Release(131);
    pub const PRINTED_TRY_CALL_MAPS: Release = Release(131);
    /// Before it, there were the three flags `heap`, `table` and `vmctx`.
    pub const DECLARED_REGIONS: Release = Release(133);
    pub const APPLE_EXCEPTIONS: Release = Release(133);
    /// Before it, the reader wanted the source location first.
    pub const TAGS_BEFORE_LOCATION: Release = Release(134);
    /// That of Wasmtime 49.
    pub const NAMELESS_REGIONS: Release = Release(136);
    pub const SHORT_LOCATIONS: Release = Release(137);
    /// With `interrupt_poll`.
    pub const VOLATILE: Release = Release(138);
    /// Memory that a load calls `readonly` may have been written before it, unless it `can_move`.
    pub const READONLY_FROM_THE_LOAD: Release = Release(138);
    pub const PRINTED_ATOMIC_FLAGS: Release = Release(138);
    /// No `sarg` in a `tail` signature, and no stack limit with `preserve_all`.
    pub const STRICTER_CONVENTIONS: Release = Release(138);
    pub const PRINTED_SWITCH_MAPS: Release = Release(139);
    pub const STACK_LIMIT_HANDLER: Release = Release(139);
    /// In any convention, if the two signatures match.
    pub const MATCHING_TAIL_CALLS: Release = Release(139);
}

/// The shared settings, and values of them, that only some releases have. None changes what CLIF means.
const SETTINGS: [(&str, RangeInclusive<u16>); 21] = [
    ("avoid_div_traps", 0..=115),
    ("baldrdash_prologue_words", 0..=115),
    ("emit_all_ones_funcaddrs", 0..=115),
    ("enable_simd", 0..=115),
    ("probestack_func_adjusts_sp", 0..=115),
    ("regalloc", 0..=115),
    ("use_egraphs", 0..=115),
    ("use_pinned_reg_as_heap_base", 0..=115),
    ("enable_atomics", 0..=124),
    ("enable_float", 0..=124),
    ("enable_jump_tables", 0..=124),
    ("enable_safepoints", 0..=124),
    ("enable_pcc", 0..=130),
    ("regalloc_algorithm=single_pass", 0..=119),
    ("regalloc_algorithm=single_pass", 124..=u16::MAX),
    ("log2_min_function_alignment", 119..=u16::MAX),
    ("enable_compact_unwind_abi", 133..=u16::MAX),
    // Late patches of the two releases with long support have it too.
    ("enable_licm", 123..=123),
    ("enable_licm", 135..=135),
    ("enable_licm", 137..=u16::MAX),
    ("separate_constant_pool", 139..=u16::MAX),
];

/// Whether `release` has `setting`, if that depends on the release. With none, it is whether the linked
/// one or a later one has it.
pub(super) fn has_setting(release: Option<Release>, setting: &str) -> Option<bool> {
    let name = setting.split('=').next().unwrap_or_default();
    let mut answer = None;
    for (listed, releases) in &SETTINGS {
        if *listed == name || *listed == setting {
            let has_it = match release {
                Some(release) => releases.contains(&release.0),
                None => *releases.end() >= Release::LINKED.0,
            };
            answer = Some(has_it || answer == Some(true));
        }
    }
    answer
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0.{}", self.0)
    }
}

impl FromStr for Release {
    type Err = UnknownRelease;

    fn from_str(text: &str) -> Result<Self, UnknownRelease> {
        let minor = match Vec::from_iter(text.split('.').map(str::parse::<u16>))[..] {
            [Ok(0), Ok(minor)] | [Ok(0), Ok(minor), Ok(_)] => Some(Self(minor)),
            _ => None,
        };
        match minor {
            Some(release) if (Self::OLDEST..=Self::NEWEST).contains(&release) => Ok(release),
            _ => Err(UnknownRelease(text.to_owned())),
        }
    }
}

/// A text that names no [`Release`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is not a release of Cranelift from {oldest} to {newest}",
    oldest = Release::OLDEST,
    newest = Release::NEWEST
)]
pub struct UnknownRelease(String);

#[test]
fn the_linked_release_is_cargos() {
    assert_eq!(cranelift_codegen::VERSION.parse(), Ok(Release::LINKED));
}
