//! Runs eBPF programs in rbpf's Cranelift JIT, with and without clif-opt, and prints their checks and
//! their speed-up. Both must do what rbpf's interpreter does.

use clif_opt::cranelift_codegen::ir::{Function, Opcode};
use clif_opt::{Optimizer, Options};
use cpu_time::ThreadTime;
use rbpf::EbpfVmMbuff;
use std::hint::black_box;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

const PROGRAMS: [(&str, &str); 6] = [
    ("filter", include_str!("../programs/filter.s")),
    ("flow-hash", include_str!("../programs/flow-hash.s")),
    ("checksum", include_str!("../programs/checksum.s")),
    ("mask", include_str!("../programs/mask.s")),
    ("histogram", include_str!("../programs/histogram.s")),
    ("search", include_str!("../programs/search.s")),
];

const PACKET_BYTES: usize = 1500;
const ROUNDS: usize = 200;
const RUNS_OF_A_ROUND: u32 = 500;

/// rbpf's assembler has neither comments nor labels.
fn assemble(source: &str) -> Vec<u8> {
    let (mut labels, mut instructions) = (Vec::new(), Vec::new());
    for line in source.lines().filter(|line| !line.starts_with(';')) {
        match line.strip_suffix(':') {
            Some(label) => labels.push((label, instructions.len())),
            None => instructions.push(line),
        }
    }
    let resolved = instructions.iter().enumerate().map(|(at, line)| {
        let jump = labels
            .iter()
            .find_map(|&(label, to)| Some((line.strip_suffix(label)?, to)));
        match jump {
            Some((start, to)) => format!("{start}{:+}\n", to as isize - at as isize - 1),
            None => format!("{line}\n"),
        }
    });
    rbpf::assembler::assemble(&String::from_iter(resolved)).unwrap()
}

/// TCP over IPv4 to port 443, with a random payload that ends in an empty line.
fn packet() -> Vec<u8> {
    let mut bytes = vec![0; PACKET_BYTES];
    fastrand::Rng::with_seed(0).fill(&mut bytes);
    let fields: [(usize, &[u8]); 4] = [
        (12, &[8, 0, 0x45]),
        (20, &[0x40, 0, 64, 6]),
        (36, &443u16.to_be_bytes()),
        (PACKET_BYTES - 4, b"\r\n\r\n"),
    ];
    for (at, field) in fields {
        bytes[at..][..field.len()].copy_from_slice(field);
    }
    bytes
}

/// What a program is given: the start and the end of the packet.
fn metadata(packet: &mut [u8]) -> Vec<u8> {
    let range = packet.as_mut_ptr_range();
    [range.start, range.end]
        .map(|end| (end.expose_provenance() as u64).to_le_bytes())
        .concat()
}

/// The machine, and the function that Cranelift was given.
fn compile(program: &[u8], optimizes: bool) -> (EbpfVmMbuff<'_>, Function) {
    let (sender, receiver) = mpsc::channel();
    *rbpf::BEFORE_COMPILING.lock().unwrap() = Some(Box::new(move |function| {
        if optimizes {
            Optimizer::new(Options::new()).optimize(function).unwrap();
        }
        sender.send(function.clone()).unwrap();
    }));
    let mut machine = EbpfVmMbuff::new(Some(program)).unwrap();
    machine.cranelift_compile().unwrap();
    (machine, receiver.recv().unwrap())
}

/// The checks outside cold blocks.
fn checks(function: &Function) -> usize {
    let layout = &function.layout;
    let warm = layout.blocks().filter(|&block| !layout.is_cold(block));
    let opcodes = warm
        .flat_map(|block| layout.block_insts(block))
        .map(|inst| function.dfg.insts[inst].opcode());
    opcodes
        .filter(|opcode| matches!(opcode, Opcode::Trapz | Opcode::Trapnz))
        .count()
}

fn run(machine: &EbpfVmMbuff<'_>, packet: &mut [u8]) -> u64 {
    let mut metadata = metadata(packet);
    machine
        .execute_program_cranelift(packet, &mut metadata)
        .unwrap()
}

fn compare(name: &str, machines: [&EbpfVmMbuff<'_>; 2]) {
    for len in (1..80).chain([PACKET_BYTES - 1, PACKET_BYTES]) {
        let input = packet()[..len].to_vec();
        let mut expected = input.clone();
        let metadata = metadata(&mut expected);
        let result = machines[0].execute_program(&expected, &metadata).unwrap();
        for machine in machines {
            let mut packet = input.clone();
            assert_eq!(run(machine, &mut packet), result, "{name} on {len} bytes");
            assert_eq!(packet, expected, "{name} on {len} bytes");
        }
    }
}

/// The time of one round.
fn timed(machine: &EbpfVmMbuff<'_>, packet: &mut [u8]) -> Duration {
    let (mut metadata, start) = (metadata(packet), ThreadTime::now());
    for _ in 0..RUNS_OF_A_ROUND {
        black_box(machine.execute_program_cranelift(packet, &mut metadata)).unwrap();
    }
    start.elapsed()
}

fn main() {
    let folder = std::env::args_os().nth(1).map(PathBuf::from);
    println!("| Program | Checks | Left | Cranelift, ns | With clif-opt, ns | Speed-up |");
    println!("| --- | --: | --: | --: | --: | --: |");
    for (name, source) in PROGRAMS {
        let program = assemble(source);
        let [(stock, input), (ours, output)] = [false, true].map(|it| compile(&program, it));
        if let Some(folder) = &folder {
            std::fs::write(folder.join(format!("{name}.clif")), input.to_string()).unwrap();
        }
        compare(name, [&stock, &ours]);

        // They take turns, so that a slow spell of the machine hits both.
        let (mut best, mut packet) = ([Duration::MAX; 2], packet());
        for _ in 0..ROUNDS {
            for (best, machine) in best.iter_mut().zip([&stock, &ours]) {
                *best = timed(machine, &mut packet).min(*best);
            }
        }
        let [before, after] =
            best.map(|time| time.as_secs_f64() * 1e9 / f64::from(RUNS_OF_A_ROUND));
        let ([all, left], ratio) = ([&input, &output].map(checks), before / after);
        println!("| {name} | {all} | {left} | {before:.1} | {after:.1} | {ratio:.2} |");
    }
}
