//! x
mod support;
fn main() {}
