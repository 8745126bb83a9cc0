//! Reading documents from text files, folders of them, and JSON Lines.

// Each program uses its own part of this module.
#![allow(dead_code)]

use std::collections::HashSet;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;
use serde_json::Value;

#[derive(Clone, Debug, PartialEq)]
pub struct Document {
    pub id: String,
    pub text: String,
}

impl AsRef<str> for Document {
    fn as_ref(&self) -> &str {
        &self.text
    }
}

/// Where a JSON line keeps its document.
#[derive(Clone, Debug, clap::Args)]
pub struct Fields {
    /// The field of a JSON line that holds the text
    #[arg(long, default_value = "text", value_name = "NAME")]
    pub text_field: String,
    /// The field of a JSON line that holds its id, a string or a number
    #[arg(long, default_value = "id", value_name = "NAME")]
    pub id_field: String,
}

impl Fields {
    /// The id, if there is one, and the text of a JSON line. A blank line gives nothing.
    pub fn parse(&self, line: &str) -> Result<Option<(Option<String>, String)>> {
        // Files that were joined end to end have a byte-order mark at each seam.
        let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\x1a');
        if line.is_empty() {
            return Ok(None);
        }
        let Value::Object(mut object) = serde_json::from_str(line).map_err(|error| {
            let message = error.to_string().replace("line 1 column", "column");
            anyhow::anyhow!("not a whole JSON object, as JSON Lines needs: {message}")
        })?
        else {
            bail!("not a JSON object; JSON Lines has one object a line");
        };
        let id = match object.get(&self.id_field) {
            None => None,
            Some(Value::String(id)) => Some(id.clone()),
            Some(Value::Number(id)) if !id.is_f64() => Some(id.to_string()),
            Some(id) => bail!("the id is {id}, but must be a string or a 64-bit integer"),
        };
        match object.remove(&self.text_field) {
            Some(Value::String(text)) => Ok(Some((id, text))),
            Some(_) => bail!("the field {:?} is not a string", self.text_field),
            None => bail!(
                "no field {:?} among {:?}; name the text's with --text-field",
                self.text_field,
                Vec::from_iter(object.keys())
            ),
        }
    }
}

/// How to read documents.
#[derive(Clone, Debug, clap::Args)]
pub struct Reader {
    #[command(flatten)]
    pub fields: Fields,
    /// The encoding of the files that are not UTF-8 and have no byte-order mark, such as
    /// windows-1252 or utf-16le
    #[arg(long, value_parser = encoding_named)]
    pub encoding: Option<&'static Encoding>,
}

fn encoding_named(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label(label.as_bytes()).context("not the name of an encoding")
}

impl Reader {
    /// The documents of one file, gzipped or not. It is JSON Lines if its name says so or its first
    /// line is an object with the text field; a line without an id gets `path:line`. Any other file
    /// is one document, whose id is its path.
    pub fn read(&self, path: &Path) -> Result<Vec<Document>> {
        let name = path.display().to_string();
        let documents =
            fs::read(path).map_err(Into::into).and_then(|bytes| self.parse(&name, bytes));
        documents.context(name)
    }

    /// As [`read`](Self::read), from the bytes of a file called `name`.
    pub fn parse(&self, name: &str, mut bytes: Vec<u8>) -> Result<Vec<Document>> {
        if bytes.starts_with(&[0x1f, 0x8b]) {
            let packed = std::mem::take(&mut bytes);
            MultiGzDecoder::new(&packed[..]).read_to_end(&mut bytes).context("bad gzip data")?;
        }
        let text = self.decode(bytes)?;
        let lower = name.to_lowercase();
        let first = lines(&text).find_map(|line| self.fields.parse(line).transpose());
        if ![".jsonl", ".ndjson", ".json"]
            .iter()
            .any(|end| lower.trim_end_matches(".gz").ends_with(end))
            && !matches!(first, Some(Ok(_)))
        {
            return Ok(vec![Document { id: name.to_owned(), text }]);
        }
        let mut documents = Vec::new();
        for (line, number) in lines(&text).zip(1..) {
            if let Some((id, text)) =
                self.fields.parse(line).with_context(|| format!("line {number}"))?
            {
                documents
                    .push(Document { id: id.unwrap_or_else(|| format!("{name}:{number}")), text });
            }
        }
        Ok(documents)
    }

    /// Follows a byte-order mark, and guesses nothing but UTF-8.
    fn decode(&self, bytes: Vec<u8>) -> Result<String> {
        ensure!(
            !bytes.starts_with(&[0xff, 0xfe, 0, 0]) && !bytes.starts_with(&[0, 0, 0xfe, 0xff]),
            "UTF-32 is not supported; save it as UTF-8"
        );
        let wide = self.encoding.filter(|encoding| [UTF_16LE, UTF_16BE].contains(encoding));
        let (encoding, mark) = match Encoding::for_bom(&bytes) {
            Some(marked) => marked,
            None if bytes.contains(&0) => (
                wide.context(
                    "it holds zero bytes, so it is binary or UTF-16; \
                     for UTF-16 pass --encoding utf-16le or utf-16be",
                )?,
                0,
            ),
            None if str::from_utf8(&bytes).is_ok() => return Ok(String::from_utf8(bytes)?),
            None => (self.encoding.unwrap_or(UTF_8), 0),
        };
        let mut decoder = encoding.new_decoder_without_bom_handling();
        let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        let mut text = String::with_capacity(room.context("too large")?);
        let (outcome, _) =
            decoder.decode_to_string_without_replacement(&bytes[mark..], &mut text, true);
        ensure!(
            outcome == DecoderResult::InputEmpty,
            "line {} is not valid {}{}",
            lines(&(text + "?")).count(),
            encoding.name(),
            if mark == 0 {
                "; name the file's encoding, as in --encoding windows-1252"
            } else {
                ""
            }
        );
        Ok(text)
    }
}

/// Lines that end in LF, CRLF or CR.
fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().flat_map(|line| line.split('\r'))
}

/// The named files, and all the files under the named folders but the hidden ones, in name order.
pub fn files(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for path in paths {
        if path.is_dir() {
            let before = found.len();
            walk(path, &mut found)?;
            ensure!(found.len() > before, "{}: the folder holds no files", path.display());
        } else {
            found.push(path.clone());
        }
    }
    Ok(found)
}

fn walk(folder: &Path, found: &mut Vec<PathBuf>) -> Result<()> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.with_context(|| folder.display().to_string())?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        // A link to a folder is not followed, since it may lead in a circle.
        if entry.file_type()?.is_dir() {
            walk(&entry.path(), found)?;
        } else if entry.path().is_file() {
            found.push(entry.path());
        }
    }
    Ok(())
}

/// Requires ids that can stand for their documents in a list of one id a line.
pub fn check_ids(ids: &[String]) -> Result<()> {
    let mut seen = HashSet::new();
    for id in ids {
        ensure!(seen.insert(id), "two documents have the id {id:?}; name another --id-field");
        ensure!(!id.contains(['\n', '\r']), "the id {id:?} holds a line break");
    }
    Ok(())
}
