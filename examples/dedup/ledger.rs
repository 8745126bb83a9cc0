//! Each document's id and place, in a scratch file, so that they take no memory.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

pub struct Entry {
    pub id: String,
    /// Which input holds the record, and its bytes there.
    pub input: usize,
    pub start: u64,
    pub len: u64,
}

impl Entry {
    /// The bytes before the id.
    const FIXED: u64 = size_of::<[u64; 4]>() as u64;

    fn read(from: &mut impl Read) -> io::Result<Self> {
        let mut words = [0_u64; 4];
        from.read_exact(bytemuck::cast_slice_mut(&mut words))?;
        let [input, start, len, id_len] = words;
        let mut id = vec![0; id_len as usize];
        from.read_exact(&mut id)?;
        Ok(Self {
            id: String::from_utf8(id).map_err(io::Error::other)?,
            input: input as usize,
            start,
            len,
        })
    }
}

pub struct Ledger {
    file: BufWriter<File>,
    folder: PathBuf,
    pub len: usize,
}

impl Ledger {
    pub fn create(folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).with_context(|| blame(folder))?;
        Ok(Self { file: BufWriter::with_capacity(1 << 16, file), folder: folder.into(), len: 0 })
    }

    pub fn push(&mut self, Entry { id, input, start, len }: &Entry) -> Result<()> {
        self.len += 1;
        let words = [*input as u64, *start, *len, id.len() as u64];
        let written = self.file.write_all(bytemuck::cast_slice(&words));
        written
            .and_then(|()| self.file.write_all(id.as_bytes()))
            .with_context(|| blame(&self.folder))
    }

    /// All the entries, in order. None may be pushed after this.
    pub fn entries(&mut self) -> Result<impl Iterator<Item = Result<Entry>>> {
        let Self { file, folder, len } = self;
        file.rewind().with_context(|| blame(folder))?;
        let mut reader = BufReader::with_capacity(1 << 16, file.get_ref());
        Ok((0..*len).map(move |_| Entry::read(&mut reader).with_context(|| blame(folder))))
    }

    /// A look-up of any document's id, which takes 8 bytes a document.
    pub fn ids(&mut self) -> Result<impl Fn(usize) -> Result<String>> {
        let (mut starts, mut start) = (Vec::with_capacity(self.len), 0);
        for entry in self.entries()? {
            starts.push(start);
            start += Entry::FIXED + entry?.id.len() as u64;
        }
        let (file, folder) = (self.file.get_ref(), &self.folder);
        Ok(move |index: usize| {
            let mut reader = BufReader::with_capacity(128, file);
            reader.seek(SeekFrom::Start(starts[index]))?;
            Ok(Entry::read(&mut reader).with_context(|| blame(folder))?.id)
        })
    }
}

/// Adds advice to an error of the library, whose only files are in the scratch folder.
pub fn blame_scratch(error: anyhow::Error, folder: &Path) -> anyhow::Error {
    match error.downcast_ref() {
        Some(randsketch::Error::Io { message, .. }) => anyhow!("{}: {message}", blame(folder)),
        _ => error,
    }
}

fn blame(folder: &Path) -> String {
    format!("the scratch folder {} (--scratch names another)", folder.display())
}
