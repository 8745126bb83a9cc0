//! Runs a seeded property under a cap on memory, and gives up on a case that hangs.

use std::alloc::{GlobalAlloc, Layout, System};
use std::fmt::Debug;
use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{io, process, ptr, thread};

use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use randsketch::Limits;

use crate::support::seeded;

/// What the tests pass wherever a call takes limits.
pub const LIMITS: Limits = Limits::new(8 << 20);
/// The whole program's memory. Past it the allocator refuses, which the crate must turn into an error.
const MOST_BYTES: usize = 1 << 30;
/// A case takes milliseconds, so only a hang reaches this.
const PATIENCE: Duration = Duration::from_secs(120);

/// Calls `case` on `cases` seeded inputs. A panic fails the test with the smallest such input.
#[track_caller]
pub fn drive<S: Strategy<Value: Debug>>(cases: u32, inputs: S, case: impl Fn(S::Value)) {
    let (started, starts) = mpsc::channel::<String>();
    let test = thread::current().name().unwrap_or_default().to_owned();
    thread::spawn(move || {
        let mut running = String::new();
        loop {
            match starts.recv_timeout(PATIENCE) {
                Ok(input) => running = input,
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    // Not `eprintln!`, whose output the test runner holds back.
                    let _ = writeln!(io::stderr(), "{test} hangs on {running}");
                    process::exit(1);
                }
            }
        }
    });
    let outcome = TestRunner::new(seeded(cases)).run(&inputs, |input| {
        started.send(format!("{input:?}")).unwrap();
        case(input);
        Ok(())
    });
    if let Err(failure) = outcome {
        panic!("{failure}");
    }
}

/// Sizes that are mostly small, and otherwise near the ends of the integer types.
pub fn size() -> impl Strategy<Value = usize> + Clone {
    const HUGE: [u64; 7] = [1 << 31, u32::MAX as u64, 1 << 32, 1 << 40, 1 << 62, 1 << 63, u64::MAX];
    prop_oneof![
        3 => 0..4_usize,
        4 => 4..70_usize,
        1 => prop::sample::select(&HUGE[..]).prop_map(|size| usize::try_from(size).unwrap_or(usize::MAX)),
    ]
}

/// Real numbers that are mostly between 0 and 1, and otherwise at an edge of some range or type.
pub fn real() -> impl Strategy<Value = f64> + Clone {
    const EDGES: [f64; 19] = [
        0.0,
        -0.0,
        1.0,
        -1.0,
        2.0,
        1.0 - f64::EPSILON / 2.0,
        1.0 + f64::EPSILON,
        5e-324,
        1e-300,
        1e-40,
        1e-9,
        1e19,
        f32::MAX as f64,
        1e155,
        f64::MAX,
        f64::MIN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        f64::NAN,
    ];
    prop_oneof![2 => 0.0..1.0, 1 => prop::sample::select(&EDGES[..])]
}

struct Capped(AtomicUsize);

#[global_allocator]
static ALLOCATOR: Capped = Capped(AtomicUsize::new(0));

impl Capped {
    fn within_cap(&self, bytes: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
        let grown = |held: usize| held.checked_add(bytes).filter(|total| *total <= MOST_BYTES);
        match self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, grown) {
            Ok(_) => allocate(),
            Err(_) => ptr::null_mut(),
        }
    }
}

#[allow(unsafe_code)]
// SAFETY: every request goes to the system's allocator unchanged, or is refused.
unsafe impl GlobalAlloc for Capped {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        self.within_cap(layout.size(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        self.within_cap(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        self.0.fetch_sub(layout.size(), Ordering::Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn the_cap_refuses_and_a_panic_is_caught() {
    assert!(Vec::<u8>::new().try_reserve(MOST_BYTES + 1).is_err());
    assert!(std::panic::catch_unwind(|| drive(50, real(), |value| assert!(value < 0.5))).is_err());
}
