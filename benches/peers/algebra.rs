//! To be written.

mod support;

fn main() {}
