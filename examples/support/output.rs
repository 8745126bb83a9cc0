//! Output files that never replace an input, and appear whole or not at all.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use npyz::{AutoSerialize, WriterBuilder};
use tempfile::TempPath;

/// Fails if an output is also an input, lies in an input folder, is named twice, or has no folder
/// to go in. Call it before the work starts.
pub fn check_paths<'a>(
    inputs: impl IntoIterator<Item = &'a PathBuf>,
    outputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    let inputs: Vec<PathBuf> =
        inputs.into_iter().filter_map(|path| path.canonicalize().ok()).collect();
    let mut taken = Vec::new();
    for output in outputs {
        let name = output.display();
        let target = resolve(output).with_context(|| name.to_string())?;
        ensure!(!target.is_dir(), "{name}: a folder; name a file to write");
        ensure!(!inputs.contains(&target), "{name}: an input too; name another file to write");
        ensure!(
            !inputs.iter().any(|input| target.starts_with(input)),
            "{name}: inside an input folder; name a file outside it"
        );
        ensure!(!taken.contains(&target), "{name}: named for two outputs");
        taken.push(target);
    }
    Ok(())
}

/// A file that is being written. Dropped before [`finish`](Self::finish), it leaves nothing behind.
pub struct Output {
    writer: BufWriter<File>,
    path: PathBuf,
    /// Where the bytes wait, and where they then go. A pipe or a device is written directly.
    rename: Option<(TempPath, PathBuf)>,
}

impl Output {
    pub fn create(path: &Path) -> Result<Self> {
        let (file, rename) = open(path).with_context(|| path.display().to_string())?;
        Ok(Self { writer: BufWriter::with_capacity(1 << 16, file), path: path.into(), rename })
    }

    /// Puts the file in its place.
    pub fn finish(mut self) -> Result<()> {
        self.flush()?;
        let Some((temporary, target)) = self.rename else { return Ok(()) };
        temporary.persist(target).with_context(|| self.path.display().to_string())
    }

    fn named(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{}: {error}", self.path.display()))
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| self.named(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| self.named(error))
    }
}

/// Writes a whole file through `fill`.
pub fn write(path: &Path, fill: impl FnOnce(&mut Output) -> io::Result<()>) -> Result<()> {
    let mut output = Output::create(path)?;
    fill(&mut output)?;
    output.finish()
}

/// Writes `values` as a C-order `.npy` array.
pub fn write_npy<T: AutoSerialize + Copy>(
    path: &Path,
    shape: &[usize],
    values: &[T],
) -> Result<()> {
    let shape: Vec<u64> = shape.iter().map(|axis| *axis as u64).collect();
    write(path, |output| {
        let options = npyz::WriteOptions::<T>::new().default_dtype().shape(&shape);
        let mut writer = options.writer(output).begin_nd()?;
        writer.extend(values.iter().copied())?;
        writer.finish()
    })
}

fn open(path: &Path) -> io::Result<(File, Option<(TempPath, PathBuf)>)> {
    let existing = fs::metadata(path).ok();
    // `/dev/stdout` may lead to a plain file, whose earlier content is to stay.
    let is_stream = path.starts_with("/dev/fd") || path.parent() == Some(Path::new("/dev"));
    if existing.as_ref().is_some_and(|existing| is_stream || !existing.is_file()) {
        return Ok((OpenOptions::new().append(true).open(path)?, None));
    }
    let target = resolve(path)?;
    let create = |path: &Path| File::create_new(path);
    let folder = target.parent().unwrap_or(&target);
    let (file, temporary) = tempfile::Builder::new().make_in(folder, create)?.into_parts();
    if let Some(existing) = existing {
        file.set_permissions(existing.permissions())?;
    }
    Ok((file, Some((temporary, target))))
}

/// The path without links or dots, whether or not the file exists yet.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|error| {
        let name = path.file_name().ok_or(error)?;
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        Ok(folder.unwrap_or(Path::new(".")).canonicalize()?.join(name))
    })
}
