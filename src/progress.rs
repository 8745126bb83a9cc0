//! Progress reports from long work, and cancellation.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use crate::error::{Error, Result};

/// How far a long call has come.
///
/// Long work takes a callback through its `progress` option and calls it between steps, one call at
/// a time. Returning [`ControlFlow::Break`] ends the work with [`Error::Cancelled`].
///
/// The callback is `Fn + Send + Sync + 'static`, so it cannot borrow a local. To count reports or to
/// cancel from another thread, move an [`Arc`] of an atomic or a mutex into it.
///
/// ```
/// use std::ops::ControlFlow;
/// use randsketch::{Error, Points, distortion::Measure};
///
/// let points = Points::from_slice(&[0.0_f32, 1.0, 3.0], 1)?;
/// let outcome = Measure::new().progress(|_| ControlFlow::Break(())).compare(&points, &points);
/// assert_eq!(outcome.unwrap_err(), Error::Cancelled);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What the call is doing.
    pub stage: Stage,
    /// The steps of this stage that are finished.
    pub done: usize,
    /// The most steps that this stage can take. It may end sooner.
    pub total: usize,
}

/// The part of a long call that a [`Progress`] report is about.
///
/// ```
/// assert_eq!(randsketch::Stage::Sketching.to_string(), "sketching");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// Sketching or encoding the input.
    Sketching,
    /// Comparing pairs.
    Comparing,
    /// Choosing starting centroids.
    Seeding,
    /// Factoring a matrix.
    Factoring,
    /// The main iteration.
    Iterating,
    /// Improving an answer on the original data.
    Refining,
    /// Measuring how much effort an accuracy needs.
    Calibrating,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Sketching => "sketching",
            Self::Comparing => "comparing",
            Self::Seeding => "seeding",
            Self::Factoring => "factoring",
            Self::Iterating => "iterating",
            Self::Refining => "refining",
            Self::Calibrating => "calibrating",
        })
    }
}

type Callback = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// The caller's progress callback, if there is one.
#[derive(Clone, Default)]
pub(crate) struct Observer(Option<Arc<Callback>>);

impl Observer {
    pub(crate) fn new(
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self(Some(Arc::new(callback)))
    }

    /// Reports a step, and fails if the callback cancels.
    pub(crate) fn report(&self, stage: Stage, done: usize, total: usize) -> Result<()> {
        match &self.0 {
            Some(callback) if callback(Progress { stage, done, total }).is_break() => {
                Err(Error::Cancelled)
            }
            _ => Ok(()),
        }
    }

    /// A count of a stage's steps that several threads can share.
    pub(crate) fn counter(&self, stage: Stage, total: usize) -> Counter<'_> {
        Counter { observer: self, stage, total, done: Mutex::new(Some(0)) }
    }
}

/// Reports each finished step of one stage, one call at a time.
pub(crate) struct Counter<'a> {
    observer: &'a Observer,
    stage: Stage,
    total: usize,
    /// `None` once the callback has cancelled, after which it is not called again.
    done: Mutex<Option<usize>>,
}

impl Counter<'_> {
    pub(crate) fn step(&self) -> Result<()> {
        self.advance(1)
    }

    /// Reports the same count again, so that a long step can be cancelled.
    pub(crate) fn repeat(&self) -> Result<()> {
        self.advance(0)
    }

    fn advance(&self, steps: usize) -> Result<()> {
        let mut done = self.done.lock().unwrap_or_else(PoisonError::into_inner);
        let next = done.take().ok_or(Error::Cancelled)? + steps;
        self.observer.report(self.stage, next, self.total)?;
        *done = Some(next);
        Ok(())
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "Some(callback)" } else { "None" })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[test]
    fn a_callback_that_has_cancelled_is_not_called_again() {
        static CALLS: AtomicUsize = AtomicUsize::new(0);
        let observer = Observer::new(|progress| {
            CALLS.fetch_add(1, Ordering::Relaxed);
            if progress.done == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let counter = observer.counter(Stage::Sketching, 4);
        assert_eq!([(); 4].map(|()| counter.step().is_ok()), [true, false, false, false]);
        assert_eq!(CALLS.load(Ordering::Relaxed), 2);
    }
}
