//! The `dedup` example, from its command line to its files.

#[path = "../../examples/dedup/main.rs"]
#[allow(dead_code)]
mod example;

mod formats;
mod options;

use std::fs;
use std::io::{Cursor, Read, Write};
use std::path::PathBuf;

use clap::Parser;
use example::{Arguments, Report};
use tempfile::TempDir;

/// Four documents, of which the third repeats the first.
const TEXTS: [&str; 4] = [
    "Café crème, \"très\" bon; à midi",
    "One line\nand another",
    "café CRÈME très bon à midi!",
    "\"Quoted\" from the start",
];

fn json_lines() -> [String; 4] {
    std::array::from_fn(|at| {
        format!("{{\"id\": {at}, \"text\": {}}}\n", serde_json::json!(TEXTS[at]))
    })
}

fn rows(delimiter: char) -> [String; 4] {
    std::array::from_fn(|at| format!("{at}{delimiter}\"{}\"\n", TEXTS[at].replace('"', "\"\"")))
}

fn without_third(records: &[String; 4]) -> String {
    [0, 1, 3].map(|at| records[at].as_str()).concat()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(bytes).unwrap();
    packed.finish().unwrap()
}

/// A folder to run in. In a command line, `@name` stands for a file in it.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn with(self, name: &str, bytes: impl AsRef<[u8]>) -> Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        self.relative(&String::from_utf8(self.bytes(name)).unwrap())
    }

    fn relative(&self, text: &str) -> String {
        text.replace(self.path("").to_str().unwrap(), "")
    }

    fn try_piped(&self, line: &str, pipe: Option<&[u8]>) -> Result<Report, String> {
        let words = line.split(' ').map(|word| word.replace('@', self.path("").to_str().unwrap()));
        let arguments = Arguments::parse_from(["dedup".to_owned()].into_iter().chain(words));
        let pipe = pipe.map(|bytes| Box::new(Cursor::new(bytes.to_vec())) as Box<dyn Read + Send>);
        example::run(&arguments, pipe).map_err(|error| self.relative(&format!("{error:#}")))
    }

    #[track_caller]
    fn run(&self, line: &str) -> Report {
        self.try_piped(line, None).unwrap()
    }

    /// Requires a failure that names `cause`, and leaves no new file.
    #[track_caller]
    fn assert_fails(&self, line: &str, cause: &str) {
        let files = || fs::read_dir(self.path("")).unwrap().count();
        let before = files();
        let message = self.try_piped(line, None).unwrap_err();
        assert!(message.contains(cause), "{message:?} does not mention {cause:?}");
        assert!(!message.contains('\n'));
        assert_eq!(files(), before);
    }
}
