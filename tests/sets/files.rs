//! The examples' reading of documents.

#[path = "../../examples/dedup/documents.rs"]
mod documents;

use std::fs;
use std::io::Write;

use documents::{Document, Fields, Reader};
use encoding_rs::{Encoding, UTF_16LE, WINDOWS_1252};
use flate2::write::GzEncoder;

const CLEAN: &str =
    "{\"id\": \"a\", \"text\": \"plain\"}\n{\"id\": 2, \"text\": \"café – crème\"}\n";

fn read(
    name: &str,
    bytes: impl Into<Vec<u8>>,
    encoding: Option<&'static Encoding>,
) -> Result<Vec<Document>, String> {
    let fields = Fields { text_field: "text".into(), id_field: "id".into() };
    Reader { fields, encoding }.parse(name, bytes.into()).map_err(|error| format!("{error:#}"))
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn marked_encodings_and_untidy_lines_read_as_the_clean_file() {
    let document = |id: &str, text: &str| Document { id: id.into(), text: text.into() };
    let expected = Ok(vec![document("a", "plain"), document("2", "café – crème")]);
    let marked = format!("\u{feff}{CLEAN}");
    let mut packed = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(CLEAN.as_bytes()).unwrap();
    for bytes in [
        CLEAN.into(),
        CLEAN.trim_end().into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        format!("\n{}", CLEAN.replace('\n', "\n\n \t\n")).into(),
        CLEAN.replace('\n', "\n\u{feff}").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        marked.into(),
        packed.finish().unwrap(),
    ] {
        assert_eq!(read("a.jsonl", bytes.clone(), None), expected);
        assert_eq!(read("no extension", bytes.clone(), None), expected);
        assert_eq!(read("a.jsonl", bytes, Some(WINDOWS_1252)), expected);
    }
    assert_eq!(read("a.jsonl", WINDOWS_1252.encode(CLEAN).0, Some(WINDOWS_1252)), expected);
    assert_eq!(read("a.jsonl", utf16(CLEAN, u16::to_le_bytes), Some(UTF_16LE)), expected);
    assert_eq!(
        read("a.txt", utf16("\u{feff}é", u16::to_le_bytes), None),
        Ok(vec![document("a.txt", "é")])
    );
    assert_eq!(read("a.jsonl", "\r\n{\"text\": \"\"}", None), Ok(vec![document("a.jsonl:2", "")]));
}

#[test]
fn an_unclear_file_gets_a_message_that_names_the_cause() {
    for (bytes, cause) in [
        (
            WINDOWS_1252.encode(CLEAN).0.into(),
            "line 2 is not valid UTF-8; name the file's encoding",
        ),
        (utf16(CLEAN, u16::to_le_bytes), "--encoding utf-16le"),
        (vec![0xff, 0xfe, 0, 0, b'a', 0, 0, 0], "UTF-32"),
        (vec![0x1f, 0x8b, 8, 0], "bad gzip data"),
        (CLEAN[..40].into(), "line 2: not a whole JSON object"),
        ("[1]".into(), "line 1: not a JSON object"),
        (CLEAN.replace("text", "body").into(), "no field \"text\" among [\"body\", \"id\"]"),
        (CLEAN.replace("\"plain\"", "null").into(), "line 1: the field \"text\" is not a string"),
        (CLEAN.replace('2', "2.5").into(), "line 2: the id is 2.5"),
    ] {
        let message = read("a.jsonl", bytes, None).unwrap_err();
        assert!(message.contains(cause), "{message:?} does not mention {cause:?}");
    }
    assert!(documents::check_ids(&["a".into(), "b".into(), "a".into()]).is_err());
}

#[test]
fn a_folder_is_read_in_name_order_without_its_hidden_files() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::create_dir(path("b")).unwrap();
    assert!(documents::files(&[path("b")]).unwrap_err().to_string().contains("no files"));
    for name in ["c.txt", "b/inner", "a.txt", ".hidden"] {
        fs::write(path(name), "text").unwrap();
    }
    assert_eq!(documents::files(&[path("")]).unwrap(), ["a.txt", "b/inner", "c.txt"].map(path));
}
