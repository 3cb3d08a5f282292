//! Memories and settings that the generators do not reach.

use clif_opt_wasmtime::{CheckStyle, ClifOpt, DomainKind};
use clif_opt_wasmtime_testsuite::{Call, Comparison, Kernel, Setting, config};
use std::thread;
use wasmtime::{Engine, Instance, MemoryType, Module, SharedMemory, Store, Val};

fn call(arguments: [i32; 2]) -> Call {
    Call {
        function: "run".to_owned(),
        arguments: arguments.map(Val::I32).into(),
    }
}

/// Runs a loop up to and past `end`, and a page before that, in a memory of so many `pages`.
fn run_off_the_end(pages: u32, end: i32, setting: Setting) {
    let wat = format!(
        r#"(module
            (memory (export "memory") {pages})
            (func (export "run") (param $at i32) (param $n i32)
                (loop $next
                    (i32.store (local.get $at) (local.get $n))
                    (i32.store8 offset=3 (i32.add (local.get $at) (i32.const 4)) (local.get $n))
                    (local.set $at (i32.add (local.get $at) (i32.const 8)))
                    (br_if $next (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))))"#
    );
    let comparison = Comparison::new(&setting.config(), DomainKind::Fast).unwrap();
    let starts = (-50..-40).chain(-65590..-65580).map(|before| end + before);
    let calls = starts.flat_map(|at| [call([at, 3]), call([at, 20])]);
    let tally = comparison.run(wat.as_bytes(), |_| calls.collect()).unwrap();
    assert!(
        tally.returned > 0 && tally.stopped_half_way > 0,
        "{setting}: {tally:?}"
    );
}

#[test]
fn an_index_wraps_within_four_gibibytes() {
    for setting in Setting::all() {
        if setting.style != CheckStyle::Pooled {
            run_off_the_end(65535, 0, setting);
            run_off_the_end(65536, 0, setting);
        }
    }
}

#[test]
fn a_memory_fills_its_reservation() {
    for setting in [CheckStyle::Pooled.into(), Setting::POOLED_NO_GUARD] {
        run_off_the_end(16383, 1 << 30, setting);
        run_off_the_end(16384, 1 << 30, setting);
    }
}

#[test]
fn the_gc_heap_is_not_as_large_as_a_memory() {
    let wat = r#"(module
        (type $words (array (mut i32)))
        (memory (export "memory") 64)
        (func (export "run") (param $length i32) (param $n i32) (result i32)
            (local $words (ref $words)) (local $i i32)
            (local.set $words (array.new $words (i32.const 7) (local.get $length)))
            (loop $next
                (i32.store8 (local.get $i) (array.get $words (local.get $words) (local.get $i)))
                (drop (array.new $words (i32.const 0) (i32.const 100)))
                (local.set $i (i32.add (local.get $i) (i32.const 1)))
                (br_if $next (i32.lt_u (local.get $i) (local.get $n))))
            (local.get $i)))"#;
    for &style in CheckStyle::ALL {
        let comparison = Comparison::new(&config(style), DomainKind::Fast).unwrap();
        let calls = [[10, 10], [10, 11], [3000, 3000], [3000, 4000]].map(call);
        let tally = comparison.run(wat.as_bytes(), |_| calls.into()).unwrap();
        assert_eq!(tally.returned, 2);
    }
}

#[test]
fn a_loop_sees_another_thread_grow_the_memory() {
    // Says that it has started, and waits at the end of the first page until there is a second.
    let wat = r#"(module
        (import "host" "memory" (memory 1 2 shared))
        (func (export "fill") (param $at i32) (param $end i32)
            (loop $next
                (i32.store (local.get $at) (i32.const 1))
                (local.set $at (i32.add (local.get $at) (i32.const 4)))
                (if (i32.eq (local.get $at) (i32.const 65536)) (then
                    (i32.atomic.store (i32.const 0) (i32.const 1))
                    (loop $wait (br_if $wait (i32.atomic.load (i32.const 0))))))
                (br_if $next (i32.ne (local.get $at) (local.get $end)))))
        (func (export "grow")
            (loop $wait (br_if $wait (i32.eqz (i32.atomic.load (i32.const 0)))))
            (drop (memory.grow (i32.const 1)))
            (i32.atomic.store (i32.const 0) (i32.const 0))))"#;
    for setting in Setting::all().into_iter().filter(|it| it.has_threads()) {
        let mut config = setting.config();
        // A shared memory cannot move.
        config.memory_reservation_for_growth(1 << 20);
        let engine = ClifOpt::new().engine(&config).unwrap();
        let module = Module::new(&engine, wat).unwrap();
        let memory = SharedMemory::new(&engine, MemoryType::shared(1, 2)).unwrap();
        let run = |name, arguments: &[Val]| {
            let mut store = Store::new(&engine, ());
            let instance = Instance::new(&mut store, &module, &[memory.clone().into()]).unwrap();
            let function = instance.get_func(&mut store, name).unwrap();
            function.call(&mut store, arguments, &mut []).unwrap();
        };
        thread::scope(|scope| {
            scope.spawn(|| run("grow", &[]));
            run("fill", &[Val::I32(65000), Val::I32(66000)]);
        });
        assert_eq!(memory.size(), 2);
    }
}

/// The epoch is a plain load of what another thread changes, so it must stay in the loop.
#[test]
fn a_new_epoch_interrupts_a_loop() {
    let wat = r#"(module
        (import "host" "tick" (func $tick))
        (memory 1)
        (func (export "spin") (local $left i64)
            (call $tick)
            (local.set $left (i64.const 0x10_0000_0000))
            (loop $next
                (i64.store (i32.const 8) (local.get $left))
                (local.set $left (i64.sub (local.get $left) (i64.const 1)))
                (br_if $next (i64.ne (local.get $left) (i64.const 0))))))"#;
    for domain in [DomainKind::Fast, DomainKind::Precise] {
        let mut config = config(CheckStyle::Trap);
        config.epoch_interruption(true);
        let engine = ClifOpt::new().domain(domain).engine(&config).unwrap();
        let mut store = Store::new(&engine, ());
        store.set_epoch_deadline(1);
        let tick = wasmtime::Func::wrap(&mut store, |caller: wasmtime::Caller<'_, ()>| {
            let engine = caller.engine().clone();
            // By then the loop has begun.
            thread::spawn(move || {
                thread::sleep(std::time::Duration::from_millis(50));
                engine.increment_epoch();
            });
        });
        let module = Module::new(&engine, wat).unwrap();
        let instance = Instance::new(&mut store, &module, &[tick.into()]).unwrap();
        let spin = instance.get_typed_func::<(), ()>(&mut store, "spin");
        let error = spin.unwrap().call(&mut store, ()).unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&wasmtime::Trap::Interrupt));
    }
}

#[test]
fn the_same_fuel_is_burnt() {
    let mut config = config(CheckStyle::Trap);
    config.consume_fuel(true).epoch_interruption(true);
    let engines = [Engine::new(&config), ClifOpt::new().engine(&config)].map(Result::unwrap);
    let kernels = (0..60).map(Kernel::generate);
    for Kernel { wat, calls } in kernels.filter(|kernel| !kernel.wat.contains("import")) {
        let [stock, ours] = engines.each_ref().map(|engine| {
            let mut store = Store::new(engine, ());
            store.set_epoch_deadline(1);
            store.set_fuel(u64::MAX).unwrap();
            let instance = Instance::new(&mut store, &Module::new(engine, &wat).unwrap(), &[]);
            let kernel = instance.unwrap().get_func(&mut store, "kernel").unwrap();
            let burn = |call: &Call| {
                store.set_fuel(3000).unwrap();
                let outcome = kernel.call(&mut store, &call.arguments, &mut [Val::I32(0)]);
                let trap = outcome.map_err(|error| error.downcast::<wasmtime::Trap>().unwrap());
                (trap, store.get_fuel().unwrap())
            };
            calls.iter().map(burn).collect::<Vec<_>>()
        });
        assert_eq!(stock, ours, "{wat}");
    }
}

#[test]
fn no_work_leaves_a_loop_that_burns_fuel() {
    let wat = r#"(module
        (memory 1)
        (global $step (mut i32) (i32.const 4))
        (func (param $at i32) (param $end i32)
            (loop $next
                (i32.store (local.get $at) (global.get $step))
                (local.set $at (i32.add (local.get $at) (i32.const 4)))
                (br_if $next (i32.lt_u (local.get $at) (local.get $end))))))"#;
    let versioned = |has_fuel| {
        let clif_opt = ClifOpt::new();
        let engine = clif_opt.engine(config(CheckStyle::Trap).consume_fuel(has_fuel));
        Module::new(&engine.unwrap(), wat).unwrap();
        clif_opt.stats().loops_versioned
    };
    assert_eq!([false, true].map(versioned), [1, 0]);
}

#[test]
fn another_engine_on_the_thread_is_stock() {
    let clif_opt = ClifOpt::new();
    let mut invalid = config(CheckStyle::Trap);
    invalid.max_wasm_stack(0);
    assert!(clif_opt.engine(&invalid).is_err());
    let stock = Engine::new(&config(CheckStyle::Trap)).unwrap();
    Module::new(&stock, "(module (func))").unwrap();
    assert_eq!(clif_opt.stats().functions, 0);

    let ours = clif_opt.engine(&config(CheckStyle::Trap)).unwrap();
    Module::new(&ours, "(module (func))").unwrap();
    assert_eq!(clif_opt.stats().functions, 1);
}
