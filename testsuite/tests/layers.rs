//! Each layer of the default stack earns its place: without it, its filetest keeps a check.

use clif_opt_domains::{Congruence, Differences, Heap, Pair, Ranges, Subterm};
use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_passes::{CustomDomain, Optimizer, Options};

type Both<'a> = Pair<Ranges<'a>, Differences<'a>>;

fn checks_removed(layer: &str, options: Options) -> u64 {
    let folder = env!("CARGO_MANIFEST_DIR");
    let file = ClifFile::read(format!("{folder}/filetests/layers/{layer}.clif")).unwrap();
    let mut function = file.functions()[0].function.clone();
    let stats = Optimizer::new(options).optimize(&mut function).unwrap();
    stats.checks_removed
}

macro_rules! without {
    ($($layer:ident: $stack:ty,)*) => {$(
        #[test]
        fn $layer() {
            struct Rest;
            impl CustomDomain for Rest {
                type State<'a> = $stack;
            }
            let (layer, all) = (stringify!($layer), Options::new());
            assert_eq!(checks_removed(layer, all.clone()), 1);
            assert_eq!(checks_removed(layer, all.custom_domain::<Rest>()), 0);
        }
    )*};
}

without! {
    range: Heap<'a, Congruence<'a, Subterm<'a, Differences<'a>>>>,
    differences: Heap<'a, Congruence<'a, Subterm<'a, Ranges<'a>>>>,
    subterm: Heap<'a, Congruence<'a, Both<'a>>>,
    congruence: Heap<'a, Subterm<'a, Both<'a>>>,
    heap: Congruence<'a, Subterm<'a, Both<'a>>>,
}
