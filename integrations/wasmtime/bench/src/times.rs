//! Sizes and times, from Wasmtime's real pipeline with no counters.

use crate::ours::Ours;
use crate::program::{Program, run, timed};
use crate::spread::Spread;
use clif_opt_wasmtime::{CheckStyle, Hook, engine_with_hook};
use serde::Serialize;
use std::{sync::Arc, time::Duration};
use wasmtime::{Config, Engine, Module, Result, ensure};

/// The three builds of a program that are compared, or a figure for each.
#[derive(Clone, Copy, Serialize)]
pub struct Builds<T> {
    pub guard: T,
    pub stock: T,
    pub ours: T,
}

impl<T> Builds<T> {
    pub fn named(&self) -> [(&'static str, &T); 3] {
        [
            ("guard", &self.guard),
            ("stock", &self.stock),
            ("ours", &self.ours),
        ]
    }

    pub fn map<U>(&self, figure: impl Fn(&T) -> U) -> Builds<U> {
        Builds {
            guard: figure(&self.guard),
            stock: figure(&self.stock),
            ours: figure(&self.ours),
        }
    }
}

pub struct Compiled {
    pub module: Module,
    time: Duration,
}

impl Compiled {
    pub fn new(program: &Program, style: CheckStyle, hook: Option<Arc<dyn Hook>>) -> Result<Self> {
        let mut config = Config::new();
        style.configure(&mut config)?;
        // The clock is this thread's.
        config.parallel_compilation(false);
        let engine = match hook {
            Some(hook) => engine_with_hook(&config, hook)?,
            None => Engine::new(&config)?,
        };
        let (module, time) = timed(|| Module::new(&engine, program.wasm(style)));
        Ok(Self {
            module: module?,
            time,
        })
    }
}

pub fn compile(program: &Program, style: CheckStyle, ours: &Ours) -> Result<Builds<Compiled>> {
    Ok(Builds {
        guard: Compiled::new(program, CheckStyle::Guard, None)?,
        stock: Compiled::new(program, style, None)?,
        ours: Compiled::new(program, style, Some(ours.hook()))?,
    })
}

#[derive(Serialize)]
pub struct Times {
    pub code_bytes: Builds<usize>,
    /// All of `Module::new`, on one thread. None if a part of it ran in another process.
    pub compile_seconds: Option<Builds<f64>>,
    /// The median of the rounds.
    pub run_seconds: Builds<f64>,
    /// The median over the rounds of our time divided by stock's.
    pub paired_ratio: f64,
    /// That ratio in each round.
    pub paired_ratios: Vec<f64>,
}

impl Times {
    /// Runs the builds in turn, so that a slow spell of the machine hits all three.
    pub fn measure(builds: &Builds<Compiled>, rounds: usize, is_linked: bool) -> Result<Self> {
        let mut seconds = Vec::new();
        for round in 0..rounds {
            let guard = run(&builds.guard.module)?;
            // Whichever runs second finds the caches warmer.
            let (stock, ours) = if round % 2 == 0 {
                (run(&builds.stock.module)?, run(&builds.ours.module)?)
            } else {
                let ours = run(&builds.ours.module)?;
                (run(&builds.stock.module)?, ours)
            };
            ensure!(
                ours.output == stock.output,
                "the output differs from stock's"
            );
            seconds.push(Builds { guard, stock, ours }.map(|run| run.time.as_secs_f64()));
        }
        let median =
            |figure: fn(&Builds<f64>) -> f64| Spread::of(seconds.iter().map(figure)).median;
        let paired = |round: &Builds<f64>| round.ours / round.stock;
        Ok(Self {
            code_bytes: builds.map(|build| build.module.functions().map(|it| it.len).sum()),
            compile_seconds: is_linked.then(|| builds.map(|build| build.time.as_secs_f64())),
            run_seconds: Builds {
                guard: median(|round| round.guard),
                stock: median(|round| round.stock),
                ours: median(|round| round.ours),
            },
            paired_ratio: median(paired),
            paired_ratios: seconds.iter().map(paired).collect(),
        })
    }
}
