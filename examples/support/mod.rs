//! What the examples share: reading points, writing files, progress bars, timing and exit codes.

// Each example uses its own part of this module.
#![allow(dead_code)]

pub mod matrix;
pub mod output;
pub mod points;
pub mod sparse;

use std::io;
use std::ops::ControlFlow;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use randsketch::Progress;

/// Ends the program: a failure becomes one line on standard error, with its causes.
pub fn exit(outcome: anyhow::Result<()>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has all that it wants.
        Err(error) if error.chain().any(is_closed_pipe) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn is_closed_pipe(error: &(dyn std::error::Error + 'static)) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// The result of `work`, and how long it took.
pub fn timed<R>(work: impl FnOnce() -> R) -> (R, Duration) {
    let start = Instant::now();
    (work(), start.elapsed())
}

/// A bar of `total` steps on standard error. It shows only on a terminal, and clears itself.
pub fn progress_bar(label: &str, total: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} {msg} {wide_bar} {pos}/{len}")
        .expect("the template is valid");
    ProgressBar::new(total as u64)
        .with_style(style)
        .with_prefix(label.to_owned())
        .with_finish(ProgressFinish::AndClear)
}

/// A callback for the library's `progress` options that draws a [`progress_bar`].
pub fn show_progress(label: &str) -> impl Fn(Progress) -> ControlFlow<()> + Send + Sync + use<> {
    let bar = progress_bar(label, 0);
    move |progress| {
        bar.set_length(progress.total as u64);
        bar.set_position(progress.done as u64);
        bar.set_message(progress.stage.to_string());
        ControlFlow::Continue(())
    }
}
