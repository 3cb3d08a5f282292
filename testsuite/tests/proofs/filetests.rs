//! The removals of the filetests.

use clif_opt_passes::{ObligationKind, Tally};
use clif_opt_testsuite::filetest;
use std::path::Path;

#[test]
#[ignore = "needs a solver"]
fn nearly_all_removals_are_proved_and_none_is_refuted() {
    let (mut prover, mut tally) = (crate::prover(), Tally::default());
    for path in filetest::find(Path::new("filetests")).unwrap() {
        let all = filetest::prove(&path, &mut prover)
            .unwrap_or_else(|failure| panic!("{}", failure.display(&path)));
        for proved in all {
            tally += proved.proof.tally(ObligationKind::Removal);
        }
    }
    let advice = "the example `prove` lists the others";
    assert!(tally.total() > 400, "too few are left to prove: {tally}");
    assert_eq!(tally.refuted, 0, "{tally}; {advice}");
    assert!(
        tally.proved * 100 >= tally.total() * 95,
        "{tally}; {advice}"
    );
}
