//! Opening files, and replacing them atomically.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// The file, and its length unless it is a pipe or a device.
pub(super) fn open(path: &Path) -> Result<(File, Option<u64>)> {
    let open = || {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        Ok((file, metadata.is_file().then_some(metadata.len())))
    };
    open().map_err(|error| Error::io(error).at(path))
}

/// Makes `path` hold what `write` writes, or else leaves it as it was.
pub(super) fn replace(path: &Path, write: &dyn Fn(&mut dyn Write) -> Result<()>) -> Result<()> {
    // Through a symbolic link, it is the file behind it that is replaced.
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let (mut file, temporary) =
        create_beside(&target).map_err(|error| Error::io(error).at(path))?;
    let outcome = keep_permissions(&target, &file)
        .map_err(Error::io)
        .and_then(|()| write(&mut file))
        .and_then(|()| commit(file, &temporary, &target).map_err(Error::io));
    if outcome.is_err() {
        // The first error is the one to report.
        let _ = fs::remove_file(&temporary);
    }
    outcome.map_err(|error| error.at(path))
}

fn create_beside(target: &Path) -> io::Result<(File, PathBuf)> {
    if target.file_name().is_none()
        || fs::metadata(target).is_ok_and(|existing| !existing.is_file())
    {
        return Err(io::Error::new(ErrorKind::InvalidInput, "not a regular file"));
    }
    let mut attempt = 0_u64;
    loop {
        let temporary =
            target.with_file_name(format!(".randsketch-{}-{attempt}.tmp", std::process::id()));
        match File::create_new(&temporary) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => attempt += 1,
            outcome => return Ok((outcome?, temporary)),
        }
    }
}

fn keep_permissions(target: &Path, file: &File) -> io::Result<()> {
    fs::metadata(target).map_or(Ok(()), |existing| file.set_permissions(existing.permissions()))
}

fn commit(file: File, temporary: &Path, target: &Path) -> io::Result<()> {
    file.sync_all()?;
    drop(file);
    fs::rename(temporary, target)?;
    // This makes the new name survive a power cut. Not every system can, and either file is whole.
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty());
    let _ = File::open(folder.unwrap_or(Path::new("."))).and_then(|folder| folder.sync_all());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_disk_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("saved");
        fs::write(&path, "old").unwrap();
        let outcome = replace(&path, &|sink| {
            sink.write_all(b"half of the new").unwrap();
            // A crash here would leave this too.
            assert_eq!(fs::read(&path).unwrap(), b"old");
            Err(Error::io(ErrorKind::StorageFull.into()))
        });
        assert!(matches!(
            outcome,
            Err(Error::Io { kind: ErrorKind::StorageFull, path: Some(_), .. })
        ));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
