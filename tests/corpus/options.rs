//! The command line.

use serde_json::json;

use crate::{Folder, gzip, json_lines, without_third};

fn corpus<T: AsRef<str>>(texts: impl IntoIterator<Item = T>) -> Folder {
    let line = |(id, text): (usize, T)| format!("{}\n", json!({ "id": id, "text": text.as_ref() }));
    Folder::new().with("a.jsonl", String::from_iter(texts.into_iter().enumerate().map(line)))
}

fn kept(folder: &Folder, options: &str) -> String {
    folder.run(format!("@a.jsonl --keep @keep {options}").trim_end());
    folder.text("keep").trim_end().replace('\n', " ")
}

#[test]
fn a_dash_reads_the_pipe_and_an_unnamed_pipe_is_not_mistaken_for_the_sample() {
    let (folder, lines) = (Folder::new(), json_lines());
    let piped = gzip(lines.concat().as_bytes());
    folder.try_piped("- --keep @keep", Some(&piped)).unwrap();
    assert_eq!(folder.text("keep"), "0\n1\n3\n");
    folder.try_piped("- --output @out", Some(&piped)).unwrap();
    assert_eq!(folder.text("out"), without_third(&lines));
    assert!(
        folder.try_piped("--keep @other", Some(&piped)).unwrap_err().contains("pass - as the path")
    );
    assert!(
        folder.try_piped("--seed 1", Some(&piped)).unwrap().summary.starts_with("20 documents")
    );
    folder.assert_fails("- -", "only once");
}

#[test]
fn a_dotted_field_is_a_path_unless_a_key_has_that_name() {
    let lines = [
        json!({ "meta": { "key": "a" }, "page": { "body": "the same" } }),
        json!({ "meta": { "key": "b" }, "page.body": "The same!", "page": { "body": "another" } }),
    ];
    let folder = Folder::new().with("a.jsonl", format!("{}\n{}\n", lines[0], lines[1]));
    assert_eq!(kept(&folder, "--text-field page.body --id-field meta.key"), "a");
    assert_eq!(kept(&folder, "--text-field page.body"), "a.jsonl:1");
    folder.assert_fails("@a.jsonl", "among [\"meta.key\", \"page.body\"]");
    let folder =
        Folder::new().with("a.jsonl", json!({ "id": 7, "turns": [{ "say": "hi" }] }).to_string());
    assert_eq!(kept(&folder, "--text-field turns.0.say"), "7");
}

#[test]
fn a_missing_id_field_and_a_path_that_is_used_twice_are_errors() {
    let folder = corpus(["a", "b"]).with("a.csv", "id,text\n1,a\n");
    folder.assert_fails("@a.jsonl --id-field url", "no record has the --id-field \"url\"");
    folder.assert_fails("@a.csv --id-field url", "no column \"url\"");
    folder.assert_fails("@a.jsonl --keep @out --groups @./out", "two outputs");
    folder.assert_fails("@a.jsonl --output @a.jsonl", "an input too");
    folder.assert_fails("@a.jsonl --scratch @missing", "the scratch folder missing");
    folder.assert_fails("@missing.jsonl --skip-bad", "missing.jsonl");
}

#[test]
fn repeated_ids_matter_only_where_ids_are_written() {
    let folder = corpus(["a", "b"]);
    folder.run("@a.jsonl @a.jsonl --output @out");
    assert_eq!(folder.text("out"), folder.text("a.jsonl"));
    folder.assert_fails("@a.jsonl @a.jsonl --keep @keep", "two documents have the id");
}

#[test]
fn the_shingle_options_reach_the_shingler() {
    let folder = corpus(["🎉", "🎉", "a < b", "a >= b", "café", "cafe"]);
    assert_eq!(kept(&folder, ""), "0 1 2 4 5");
    assert_eq!(kept(&folder, "--verbatim"), "0 2 3 4 5");
    assert_eq!(kept(&folder, "--fold-accents"), "0 1 2 4");
    assert_eq!(kept(&folder, "--chars 2 --threshold 0.5"), "0 1 2 4");
    assert_eq!(kept(&folder, "--signatures-only 256"), "0 1 2 4 5");
}

#[test]
fn direct_linkage_keeps_a_window_near_each_that_it_drops() {
    let words = Vec::from_iter((0..200).map(|at| format!("w{at}")));
    let folder = corpus((0..7).map(|at| words[5 * at..][..104].join(" ")));
    assert_eq!(kept(&folder, ""), "0");
    assert_eq!(kept(&folder, "--linkage direct"), "0 3 6");
    assert!(folder.run("@a.jsonl --linkage direct").summary.contains("0 of the 11 similar pairs"));
}

#[test]
fn a_spent_budget_is_a_warning() {
    let header = String::from_iter((0..80).map(|word| format!("h{word} ")));
    let folder = corpus((0..3_000).map(|at| {
        header.clone() + &String::from_iter((0..11).map(|word| format!("w{at}x{word} ")))
    }));
    assert!(folder.run("@a.jsonl --words 1").warnings.is_empty());
    assert!(folder.run("@a.jsonl --words 1 --budget 10").warnings[0].contains("does not cover"));
}

#[test]
fn all_pairs_are_compared_only_where_that_is_little_work() {
    let is_checked = |count, words| {
        let text = |at| String::from_iter((0..words).map(|word| format!("{at}x{word} ")));
        corpus((0..count).map(text)).run("@a.jsonl").summary.contains("all pairs compared")
    };
    assert!(is_checked(200, 100) && !is_checked(1_000, 1_000));
}
