//! Keeps a property from passing because all its cases are refused.

use std::cell::Cell;
use std::fmt::Debug;

use proptest::prelude::*;

use crate::guard::drive;

/// As [`drive`], for a `case` that says whether it got to its end. At least a tenth must.
#[track_caller]
pub fn drive_answered<S: Strategy<Value: Debug>>(
    cases: u32,
    inputs: S,
    case: impl Fn(S::Value) -> bool,
) {
    let finished = Cell::new(0);
    drive(cases, inputs, |input| finished.set(finished.get() + u32::from(case(input))));
    println!("{} of {cases} cases got to their end", finished.get());
    assert!(10 * finished.get() >= cases, "only {} of {cases} got to their end", finished.get());
}

/// As [`drive_answered`], for a `case` that fails with the first refusal that ends it.
#[track_caller]
pub fn drive_through<S: Strategy<Value: Debug>>(
    cases: u32,
    inputs: S,
    case: impl Fn(S::Value) -> randsketch::Result<()>,
) {
    drive_answered(cases, inputs, |input| case(input).is_ok());
}
