//! The Rust side of the peer comparison: `harness.py` starts a program with a job's name, a folder
//! of raw arrays and JSON settings, and reads back the JSON that it prints and the arrays that it
//! leaves. The Python side checks the answers.

// Each program uses its own part of this module.
#![allow(dead_code)]

mod memory;

use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use bytemuck::Pod;
use randsketch::{Points, Real};
use serde_json::Value;

/// Runs the job that the command line names, and prints what it returns.
pub fn serve(run: impl FnOnce(&Job) -> Result<Value>) -> Result<()> {
    let Ok([_, name, folder, settings]) = <[String; 4]>::try_from(Vec::from_iter(std::env::args()))
    else {
        eprintln!("skipped: this program is started by benches/peers/run");
        return Ok(());
    };
    let job = Job { name, folder: folder.into(), settings: serde_json::from_str(&settings)? };
    println!("{}", run(&job)?);
    Ok(())
}

/// One request from the Python side.
pub struct Job {
    pub name: String,
    folder: PathBuf,
    settings: Value,
}

impl Job {
    pub fn number(&self, name: &str) -> Result<f64> {
        self.settings[name].as_f64().with_context(|| format!("no number {name}"))
    }

    pub fn count(&self, name: &str) -> Result<usize> {
        Ok(self.number(name)? as usize)
    }

    pub fn shape(&self, name: &str) -> Result<Vec<usize>> {
        serde_json::from_value(self.settings[name]["shape"].clone())
            .with_context(|| format!("no array {name}"))
    }

    /// An input array, flattened in C order.
    pub fn array<T: Pod>(&self, name: &str) -> Result<Vec<T>> {
        let mut values = bytemuck::zeroed_vec(self.shape(name)?.iter().product());
        ensure!(self.settings[name]["size"] == size_of::<T>(), "{name} has another type");
        File::open(self.folder.join(name))?.read_exact(bytemuck::cast_slice_mut(&mut values))?;
        Ok(values)
    }

    /// An input array with a point in each row.
    pub fn points<T: Real + Pod>(&self, name: &str) -> Result<Points<'static, T>> {
        Ok(Points::from_vec(self.array(name)?, self.shape(name)?[1])?)
    }

    /// Hands back a flat array of a fixed-width number type.
    pub fn output<T: Pod>(&self, name: &str, values: &[T]) -> Result<()> {
        let file = format!("out.{name}.{}", std::any::type_name::<T>());
        Ok(fs::write(self.folder.join(file), bytemuck::cast_slice(values))?)
    }
}

/// What [`best_of`] measured.
pub struct Measured<R> {
    pub result: R,
    pub seconds: f64,
    /// The most heap memory in use at once, above what was in use before. It includes the result.
    pub peak_bytes: usize,
}

/// The shortest time of several runs, with the last run's result and memory.
pub fn best_of<R>(
    runs: usize,
    mut work: impl FnMut() -> randsketch::Result<R>,
) -> Result<Measured<R>> {
    let mut best: Option<Measured<R>> = None;
    for _ in 0..runs {
        let shortest = best.take().map_or(f64::INFINITY, |earlier| earlier.seconds);
        let (before, start) = (memory::reset_peak(), Instant::now());
        let result = work()?;
        let seconds = start.elapsed().as_secs_f64().min(shortest);
        best = Some(Measured { result, seconds, peak_bytes: memory::peak() - before });
    }
    best.context("no runs")
}

/// The heap memory that `work` gives back.
pub fn freed_by(work: impl FnOnce()) -> usize {
    let before = memory::reset_peak();
    work();
    before - memory::reset_peak()
}
