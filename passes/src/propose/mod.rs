pub(crate) fn propose(
    _: &mut clif_opt_ir_adapter::body::Body<'_>,
    _: &mut crate::values::Values<'_, '_>,
    _: &mut crate::round::Round<'_>,
) -> bool {
    false
}
