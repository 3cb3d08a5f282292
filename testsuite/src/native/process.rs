//! Runs compiled code in a child process.
//!
//! The code under test may be wrong in any way, so it gets a process to itself: there it can
//! trap, loop or write anywhere, and the world's areas can be mapped at their own addresses.
//! The child reports each trace through a pipe.

#![expect(unsafe_code)]

use super::Native;
use crate::input::Input;
use crate::trace::{Bits, Outcome, Trace};
use crate::world::{Reply, World};
use cranelift_codegen::ir::Endianness;
use std::ffi::{c_int, c_void};
use std::io::{self, PipeWriter, Read, Write};
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering};

const CPU_SECONDS: u64 = 5;
const SIGNAL_STACK_BYTES: usize = 1 << 18;

/// Set only in the child, which has one thread.
static CHILD: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());

struct Child<'a> {
    native: &'a Native,
    world: World<'a>,
    first_slot: usize,
    /// The start and length of each mapping.
    mapped: Vec<(u64, usize)>,
    pipe: &'a PipeWriter,
}

pub(super) fn callee_address() -> u64 {
    (callee as *const ()).addr() as u64
}

/// Gives the traces of the first few inputs, and at least one.
pub(super) fn run(native: &Native, inputs: &[&Input]) -> Result<Vec<Trace>, String> {
    let (mut reader, pipe) = io::pipe().map_err(|error| format!("no pipe: {error}"))?;
    // SAFETY: the child takes no lock but the allocator's, which the C library hands over in a
    // fork, and it leaves through `_exit`.
    let pid = unsafe { libc::fork() };
    if pid == 0 {
        let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            catch_signals();
            for input in inputs {
                Child {
                    native,
                    world: World::new(input),
                    first_slot: input.memory.areas.len(),
                    mapped: Vec::new(),
                    pipe: &pipe,
                }
                .main();
            }
        }));
        // SAFETY: ends the child without running the parent's destructors.
        unsafe { libc::_exit(0) }
    }
    if pid < 0 {
        return Err(format!("cannot fork: {}", io::Error::last_os_error()));
    }
    drop(pipe);
    let mut report = Vec::new();
    let read = reader.read_to_end(&mut report);
    // SAFETY: `pid` is our child, and the status may be null.
    unsafe { libc::waitpid(pid, ptr::null_mut(), 0) };
    read.map_err(|error| format!("cannot read the child's report: {error}"))?;
    let traces = serde_json::Deserializer::from_slice(&report).into_iter();
    let mut traces: Vec<Trace> = traces.map_while(Result::ok).take(inputs.len()).collect();
    if traces.is_empty() {
        traces.push(Trace::ending(Outcome::Undefined(
            "its process crashed".to_owned(),
        )));
    }
    Ok(traces)
}

/// # Safety
///
/// Only for the child, while compiled code is running and so no other reference is in use.
unsafe fn child<'a>() -> &'a mut Child<'a> {
    // SAFETY: `Child::main` stored a pointer to a value that lives until the run ends.
    unsafe { &mut *CHILD.load(Ordering::Relaxed).cast() }
}

impl Child<'_> {
    fn main(mut self) {
        let (native, input) = (self.native, self.world.input);
        let mut cells: Vec<u128> = input.args.iter().map(|arg| arg.0).collect();
        cells.resize(cells.len().max(native.returns.len()), 0);
        if (input.memory.pointer.bits(), input.memory.order) != (64, Endianness::Little) {
            self.give_up("its pointers or byte order are not this host's");
        }
        if let Some(owner) = &native.slot_owner
            && let Err(outcome) = self.world.push_slots(owner)
        {
            self.end(outcome);
        }
        self.map_areas();
        CHILD.store(ptr::from_mut(&mut self).cast(), Ordering::Relaxed);
        // SAFETY: `entry` is the trampoline, which has this signature and uses only `cells`.
        // Whatever else the code does stays in this process.
        let this = unsafe {
            std::mem::transmute::<*const u8, extern "C" fn(*mut u128)>(native.entry)(
                cells.as_mut_ptr(),
            );
            child()
        };
        let results = cells.iter().zip(&native.returns);
        let results = Vec::from_iter(results.map(|(&cell, &ty)| Bits::truncated(cell, ty)));
        this.read_areas();
        this.report(Outcome::Return(results));
        this.unmap_areas();
    }

    fn report(&mut self, outcome: Outcome) {
        let report = serde_json::to_vec(&self.world.finish(outcome)).unwrap_or_default();
        // The parent takes a missing report for a crash.
        let _ = self.pipe.write_all(&report);
    }

    fn end(&mut self, outcome: Outcome) -> ! {
        self.report(outcome);
        // SAFETY: ends the child without running the parent's destructors.
        unsafe { libc::_exit(0) }
    }

    fn give_up(&mut self, why: &str) -> ! {
        self.end(Outcome::Unsupported(why.to_owned()))
    }

    fn unmap_areas(&mut self) {
        for (start, len) in self.mapped.drain(..) {
            // SAFETY: `map_areas` mapped the range, and only compiled code points into it.
            unsafe { libc::munmap(start as *mut c_void, len) };
        }
    }

    /// Makes real memory hold what the world holds, wherever the areas are now.
    fn map_areas(&mut self) {
        self.unmap_areas();
        for index in 0..self.world.memory.areas.len() {
            let area = &self.world.memory.areas[index];
            if area.len > super::MAX_AREA_BYTES {
                self.give_up("its memory is too large to map");
            }
            let words = area.len.div_ceil(8) as usize;
            let (start, len) = (area.start as *mut c_void, words.max(1) * 8);
            let access = libc::PROT_READ | libc::PROT_WRITE;
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED_NOREPLACE;
            // SAFETY: the flags forbid replacing a mapping.
            if unsafe { libc::mmap(start, len, access, flags, -1, 0) } != start {
                self.give_up("its addresses are not free");
            }
            self.mapped.push((area.start, len));
            for word in 0..words {
                // SAFETY: inside the new mapping.
                unsafe { start.cast::<u64>().add(word).write(area.word(word as u64)) };
            }
        }
    }

    fn read_areas(&mut self) {
        for area in &mut self.world.memory.areas {
            for word in 0..area.len.div_ceil(8) {
                // SAFETY: `map_areas` mapped it, and the area has not changed since.
                let value = unsafe { ((area.start + word * 8) as *const u64).read_volatile() };
                area.set_word(word, value);
            }
        }
    }
}

/// Plays the callee of a redirected call, and gives the index of the edge to leave by.
unsafe extern "C" fn callee(site: u64, cells: *mut u128) -> u32 {
    // SAFETY: only compiled code calls this.
    let child = unsafe { child() };
    let (site, types) = &child.native.sites[site as usize];
    // SAFETY: the call site's buffer has a cell for each argument, result and payload.
    let cell = |index| unsafe { cells.add(index).read() };
    let args = types.iter().enumerate();
    let args = Vec::from_iter(args.map(|(index, &ty)| Bits::truncated(cell(index), ty)));
    child.read_areas();
    child.world.expose(site, child.first_slot);
    let reply = match site.routine {
        None => child.world.call(site, args),
        Some(routine) => (routine.transfer(&args, &child.world.memory))
            .map(|transfer| Reply::of(vec![routine.run(&args, transfer, &mut child.world.memory)])),
    };
    let reply = reply.unwrap_or_else(|outcome| child.end(outcome));
    child.map_areas();
    let values = match reply.handler {
        Some(_) => &reply.payload[..],
        None => &reply.results[..],
    };
    for (index, value) in values.iter().enumerate() {
        // SAFETY: as for reading.
        unsafe { cells.add(index).write(value.0) };
    }
    reply.handler.unwrap_or(site.handlers) as u32
}

fn catch_signals() {
    let stack = vec![0u8; SIGNAL_STACK_BYTES].leak();
    let stack = libc::stack_t {
        ss_sp: stack.as_mut_ptr().cast(),
        ss_flags: 0,
        ss_size: stack.len(),
    };
    let limit = |soft, hard| libc::rlimit {
        rlim_cur: soft,
        rlim_max: hard,
    };
    // SAFETY: every structure is initialized, and the stack is never freed.
    unsafe {
        libc::sigaltstack(&stack, ptr::null_mut());
        libc::setrlimit(libc::RLIMIT_CPU, &limit(CPU_SECONDS, CPU_SECONDS + 1));
        libc::setrlimit(libc::RLIMIT_CORE, &limit(0, 0));
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = (on_signal as *const ()).addr();
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        use libc::{SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGTRAP, SIGXCPU};
        for signal in [SIGILL, SIGFPE, SIGSEGV, SIGBUS, SIGTRAP, SIGXCPU] {
            libc::sigaction(signal, &action, ptr::null_mut());
        }
    }
}

/// Never returns, so nothing has to be unwound.
unsafe extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes valid pointers, and the interrupted code never resumes.
    let (child, address, registers) = unsafe {
        let context = &*context.cast::<libc::ucontext_t>();
        (
            child(),
            (*info).si_addr().addr() as u64,
            &context.uc_mcontext,
        )
    };
    #[cfg(target_arch = "x86_64")]
    let pc = registers.gregs[libc::REG_RIP as usize] as u64;
    #[cfg(target_arch = "aarch64")]
    let pc = registers.pc;
    let outcome = match (signal, child.native.traps.get(&pc)) {
        (libc::SIGXCPU, _) => child.end(Outcome::OutOfFuel),
        (_, None) => child.end(Outcome::Undefined(format!(
            "signal {signal} at no trap site"
        ))),
        (libc::SIGSEGV | libc::SIGBUS, Some(code)) => {
            let code = code.as_raw();
            Outcome::Fault { code, address }
        }
        (_, Some(&code)) => Outcome::trap(code),
    };
    child.read_areas();
    child.end(outcome)
}
