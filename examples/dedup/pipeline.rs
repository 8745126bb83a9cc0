//! Stages on threads of their own, so that one's waits and serial parts do not idle the processor.

use std::io::{self, Write};
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, Scope};

use anyhow::Result;

/// The values of `items` up to its first error, made one or two ahead of their use.
pub fn ahead<'scope, T: Send + 'scope, I: Iterator<Item = Result<T>> + Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    items: I,
) -> mpsc::IntoIter<Result<T>> {
    let (sender, receiver) = mpsc::sync_channel(1);
    scope.spawn(move || {
        for item in items {
            let has_failed = item.is_err();
            if sender.send(item).is_err() || has_failed {
                break;
            }
        }
    });
    receiver.into_iter()
}

/// Runs `fill` while another thread writes its bytes to `out`.
pub fn write_behind(
    out: &mut (dyn Write + Send),
    fill: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let (sender, chunks) = mpsc::sync_channel(2);
    thread::scope(|scope| {
        let writer =
            scope.spawn(|| chunks.into_iter().try_for_each(|it: Vec<u8>| out.write_all(&it)));
        let mut behind = Behind { sender, chunk: Vec::new() };
        let filled = fill(&mut behind).and_then(|()| Ok(behind.flush()?));
        drop(behind);
        // If the writer has failed, its error is the cause of the other.
        writer.join().expect("writing does not panic")?;
        filled
    })
}

struct Behind {
    sender: SyncSender<Vec<u8>>,
    chunk: Vec<u8>,
}

impl Behind {
    const CHUNK: usize = 1 << 19;
}

impl Write for Behind {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.chunk.len() + bytes.len() > Self::CHUNK {
            self.flush()?;
        }
        self.chunk.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        let chunk = std::mem::replace(&mut self.chunk, Vec::with_capacity(Self::CHUNK));
        self.sender.send(chunk).map_err(io::Error::other)
    }
}
