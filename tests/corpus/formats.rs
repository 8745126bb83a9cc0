//! Files as people save them.

use encoding_rs::WINDOWS_1252;

use crate::{Folder, TEXTS, gzip, json_lines, rows, without_third};

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

/// A way to save a text, and the options that reading it then takes.
type Saving = (fn(&str) -> Vec<u8>, &'static str);

const SAVINGS: [Saving; 9] = [
    (|text| text.into(), ""),
    (|text| text.into(), " --encoding windows-1252"),
    (|text| text.replace('\n', "\r\n").into(), ""),
    (|text| text.replace('\n', "\r").into(), ""),
    (|text| format!("\u{feff}{text}").into(), ""),
    (|text| utf16(&format!("\u{feff}{text}"), u16::to_le_bytes), ""),
    (|text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes), " --encoding windows-1252"),
    (|text| utf16(text, u16::to_le_bytes), " --encoding utf-16le"),
    (|text| WINDOWS_1252.encode(text).0.into(), " --encoding windows-1252"),
];

#[test]
fn every_format_encoding_and_packing_gives_the_same_groups_and_its_own_kept_bytes() {
    let table = |name, delimiter| (name, format!("id{delimiter}text\n"), rows(delimiter));
    let formats = [
        ("a.jsonl", String::new(), json_lines()),
        table("a.csv", ','),
        table("a.CSV", ';'),
        table("a.tsv", '\t'),
    ];
    for (name, header, records) in formats {
        for (save, options) in SAVINGS {
            let bytes = save(&(header.clone() + &records.concat()));
            let (start, end) = bytes.split_at(bytes.len() / 2);
            for (name, bytes) in [
                (name.to_owned(), bytes.clone()),
                ("unnamed".to_owned(), bytes.clone()),
                (format!("{name}.gz"), [gzip(start), gzip(end)].concat()),
                (format!("{name}.zst"), [zstd(start), zstd(end)].concat()),
            ] {
                let folder = Folder::new().with(&name, bytes);
                let report =
                    folder.run(&format!("@{name} --groups @groups --output @out{options}"));
                assert_eq!(folder.text("groups"), "[\"0\",\"2\"]\n", "{name}{options}");
                assert_eq!(folder.bytes("out"), save(&(header.clone() + &without_third(&records))));
                assert!(report.warnings.is_empty());
            }
        }
    }
}

#[test]
fn untidy_files_read_as_the_clean_ones() {
    let (lines, table) = (json_lines().concat(), rows(',').concat());
    let [first, second, third, fourth] = rows(',');
    let plain = |at: usize| format!("{at}\t{}\n", TEXTS[at].replace('\n', " "));
    for (name, text) in [
        ("a.jsonl", lines.trim_end().to_owned()),
        ("a.jsonl", format!("\n{}\x1a", lines.replace('\n', "\n\n \t\n\u{feff}"))),
        ("a.csv", format!("sep=,\nid,text\n{}", table.trim_end())),
        ("a.csv", format!("Our texts, 2024\n\n\"ID\", \"Text\" \n{table},\n\n")),
        ("a.csv", format!("id,text\n{first}{second}\u{feff}id,text\n{third}{fourth}")),
        ("a.csv", format!("id,text,\n{}", table.replace("\"\n", "\",\n"))),
        ("a.tsv", format!("id\ttext\n{}", String::from_iter((0..4).map(plain)))),
    ] {
        let folder = Folder::new().with(name, &text);
        folder.run(&format!("@{name} --keep @keep"));
        assert_eq!(folder.text("keep"), "0\n1\n3\n", "{text}");
    }
    // Neither mark of a TSV file that quotes nothing pairs with the other.
    let folder = Folder::new().with("a.tsv", "id\ttext\na\t\"so it began\nb\ta disc of 12\"\n");
    folder.run("@a.tsv --keep @keep");
    assert_eq!(folder.text("keep"), "a\nb\n");
    let folder = Folder::new().with("a.csv", "text\nyes, and no\n\"Yes and\nno\"\nmaybe\n");
    folder.run("@a.csv --keep @keep");
    assert_eq!(folder.text("keep"), "a.csv:2\na.csv:5\n");
}

#[test]
fn records_longer_than_a_read_and_files_longer_than_a_batch_are_whole() {
    let text = |at: usize| {
        String::from_iter((0..[9, 70_000][at % 2]).map(|word| format!("w{}x{word}\n", at % 6)))
    };
    let line = |at| format!("{}\r\n", serde_json::json!({ "text": text(at) }));
    let row = |at| format!("{at};\"{}\"\r\n", text(at));
    for (header, record) in [("", &line as &dyn Fn(usize) -> String), ("id;text\r\n", &row)] {
        let file = |count| header.to_owned() + &String::from_iter((1..=count).map(record));
        let folder = Folder::new().with("unnamed", file(12));
        folder.run("@unnamed --output @out");
        assert!(folder.text("out") == file(6));
    }
}

#[test]
fn an_unclear_file_gets_a_message_that_names_the_cause() {
    let (lines, table) = (json_lines().concat(), format!("id,text\n{}", rows(',').concat()));
    let many = String::from_iter((0..50_000).map(|at| format!("{{\"text\": \"{at}\"}}\n")));
    let cut = |packed: Vec<u8>| packed[..packed.len() - 9].to_vec();
    for (name, bytes, cause) in [
        (
            "a.jsonl",
            WINDOWS_1252.encode(&lines).0.into(),
            "a.jsonl: line 1: not valid UTF-8; name its encoding",
        ),
        ("a.txt", b"one\ntwo\nthr\xe9e".to_vec(), "a.txt: line 3: not valid UTF-8"),
        ("a.jsonl", utf16(&lines, u16::to_le_bytes), "--encoding utf-16le"),
        ("a.jsonl", vec![0xff, 0xfe, 0, 0, b'a', 0, 0, 0], "UTF-32"),
        ("a.jsonl", vec![0xff, 0xfe, b'a', 0, 0, 0xd8], "line 1: not valid UTF-16LE"),
        ("a.jsonl", cut(gzip(many.as_bytes())), "a.jsonl: bad gzip data"),
        ("a.jsonl", cut(zstd(many.as_bytes())), "a.jsonl: bad zstd data"),
        ("a", b"PAR1\x15\0".to_vec(), "a Parquet file; export it"),
        ("a", b"\xfd7zXZ\0\0".to_vec(), "xz -dc"),
        ("a", b"BZh91AY&SY\xc1".to_vec(), "bzip2 -dc"),
        ("a.jsonl", lines[..lines.len() - 4].into(), "line 4: not a whole JSON object"),
        ("a.json", "[1]".into(), "line 1: not a JSON object"),
        ("a", lines.replace("text", "body").into(), "no field \"text\" among [\"body\", \"id\"]"),
        ("a.jsonl", "{\"text\": null}".into(), "line 1: the field \"text\" is null"),
        ("a.jsonl", lines.replace('2', "2.5").into(), "line 3: the id is 2.5"),
        ("a.jsonl", lines.replace('2', "1").into(), "two documents have the id \"1\""),
        ("a.jsonl", "\n".into(), "there are no documents"),
        (
            "a.csv",
            table.replace("text", "body").into(),
            "no column \"text\" among [\"id\", \"body\"]",
        ),
        ("a", table.replace("text", "body").into(), "no column \"text\" among [\"id\", \"body\"]"),
        ("a.csv", "text,text\na,b".into(), "two columns are named \"text\""),
        ("a.csv", format!("{table}4,a,b\n").into(), "line 7: 3 cells, but the header has 2"),
        ("a.csv", format!("{table}4\n").into(), "line 7: 1 cells"),
        ("a.csv", "id,text\n1,\"open\n2,b\n".into(), "line 2: a quoted cell does not end"),
        ("a.csv", "id,text\n1,\"a \\\"b\\\" c\"\n".into(), "must be doubled"),
    ] {
        Folder::new()
            .with(name, bytes)
            .assert_fails(&format!("@{name} --keep @keep --output @out"), cause);
    }
}

#[test]
fn skipping_counts_what_is_bad_and_changes_nothing_else() {
    let lines = json_lines();
    let bad = b"{\"text\": \"caf\xe9\"}\n{\"text\": null}\n{\"text\": \"cut\n{\"text\": \"a\0\"}\n";
    let shard =
        [lines[0].as_bytes(), lines[1].as_bytes(), bad, lines[2].as_bytes(), lines[3].as_bytes()];
    let folder = Folder::new().with("in/a.jsonl", shard.concat());
    folder.assert_fails("@in --output @out", "in/a.jsonl: line 3: not valid UTF-8");
    let folder = folder.with("in/b.png", b"\x89PNG\0\0\0");
    let report = folder.run("@in --output @out --skip-bad");
    assert_eq!(folder.text("out"), without_third(&lines));
    assert!(report.warnings[0].starts_with("skipped 5 bad"));
    folder.assert_fails("@in --skip-bad --text-field body", "no document could be read");

    // The named encoding is for the one line that is not UTF-8.
    let mixed = [lines[0].as_bytes(), &WINDOWS_1252.encode(&lines[2]).0].concat();
    let folder =
        Folder::new().with("a.jsonl", mixed).with("a.csv", "id,text\n1,\"open\n2,b\n3,\"c\"\n");
    folder.run("@a.jsonl --encoding windows-1252 --keep @keep");
    assert_eq!(folder.text("keep"), "0\n");
    folder.run("@a.csv --skip-bad --keep @keep");
    assert_eq!(folder.text("keep"), "2\n3\n");
}

#[test]
fn a_folder_of_shards_becomes_one_file_under_one_header() {
    let records = rows(',');
    let shard = |rows: &[String]| format!("id,text\n{}", rows.concat().trim_end());
    let folder = Folder::new()
        .with("in/b/inner.csv.gz", gzip(shard(&records[2..]).as_bytes()))
        .with("in/a.csv", shard(&records[..2]))
        .with("in/empty.csv", "")
        .with("in/_SUCCESS", "")
        .with("in/.hidden", "text");
    let expected = format!("id,text\n{}", without_third(&records));
    folder.run("@in --output @out.csv.zst");
    assert_eq!(zstd::decode_all(&folder.bytes("out.csv.zst")[..]).unwrap(), expected.as_bytes());
    folder.run("@out.csv.zst --output @out.csv.gz");
    assert_eq!(folder.bytes("out.csv.gz")[..2], [0x1f, 0x8b]);
    folder.run("@out.csv.gz --output @out.csv");
    assert_eq!(folder.text("out.csv"), expected);
    let folder = folder.with("in/c.csv", "text,id\nmore,9");
    folder.assert_fails("@in --output @other", "in/c.csv: its format or columns differ");
    std::fs::create_dir(folder.path("none")).unwrap();
    folder.assert_fails("@none", "holds no files");
}

#[test]
fn prose_and_code_are_one_document_a_file() {
    let letter = "Images, text, and sound\nare kept, as before, here\nand there, too, always\n";
    let folder = Folder::new()
        .with("in/1.txt", letter)
        .with("in/2", utf16(&format!("\u{feff}{letter}"), u16::to_le_bytes))
        .with("in/3.c", "{\n\tint a;\n\tint b;\n}\n")
        .with("in/4", "PAR1 is a receptor")
        .with("in/5", "");
    folder.run("@in --keep @keep --output @out");
    assert_eq!(folder.text("keep"), "in/1.txt\nin/3.c\nin/4\nin/5\n");
    let first = serde_json::json!({ "id": "in/1.txt", "text": letter }).to_string();
    assert_eq!(folder.text("out").lines().next(), Some(&*first));
    assert!(folder.run("@in/1.txt").warnings[0].contains("one document"));
    assert!(Folder::new().with("a.csv", letter).run("@a.csv --format text").warnings.is_empty());
}
