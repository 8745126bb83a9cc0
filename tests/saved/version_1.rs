//! Files in format version 1 open in every release. Never edit or replace one.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use randsketch::Limits;

use crate::container::Container;
use crate::kinds::KINDS;

fn path(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "saved", "v1", name].iter().collect()
}

fn pinned_answers() -> BTreeMap<String, Vec<f64>> {
    serde_json::from_slice(&fs::read(path("answers.json")).unwrap()).unwrap()
}

#[test]
fn a_loaded_value_answers_as_the_saved_one_did() {
    for kind in KINDS.iter() {
        assert!(!kind.answers.is_empty(), "{}", kind.name);
        assert_eq!(
            (kind.open)(&kind.bytes, Limits::default()).unwrap().unwrap(),
            kind.answers,
            "{}",
            kind.name
        );
    }
}

#[test]
fn the_bytes_are_as_the_format_describes() {
    for kind in KINDS.iter() {
        assert!(Container::open(&kind.bytes).seal() == kind.bytes, "{}", kind.name);
    }
}

#[test]
fn every_version_1_file_gives_its_pinned_answers() {
    let pinned = pinned_answers();
    assert_eq!(pinned.len(), KINDS.len());
    for kind in KINDS.iter() {
        let bytes = fs::read(path(&format!("{}.bin", kind.name))).unwrap();
        let (answers, expected) =
            ((kind.open)(&bytes, Limits::default()).unwrap().unwrap(), &pinned[kind.name]);
        // Ids, bits and slots are whole numbers and must be equal. The rest may round otherwise on
        // another processor.
        let agrees = |(answer, expected): (&f64, &f64)| {
            (answer - expected).abs() <= (1e-4 * (1.0 + expected.abs())).min(0.5)
        };
        assert!(
            answers.len() == expected.len() && answers.iter().zip(expected).all(agrees),
            "{}: {answers:?}",
            kind.name
        );
    }
}

#[test]
#[ignore = "adds the file of a new kind"]
fn pin_new_kinds() {
    let mut pinned = pinned_answers();
    for kind in KINDS.iter() {
        pinned.entry(kind.name.to_owned()).or_insert_with(|| {
            fs::write(path(&format!("{}.bin", kind.name)), &kind.bytes).unwrap();
            kind.answers.clone()
        });
    }
    let lines: Vec<String> =
        pinned.iter().map(|(name, answers)| format!("  {name:?}: {answers:?}")).collect();
    fs::write(path("answers.json"), format!("{{\n{}\n}}\n", lines.join(",\n"))).unwrap();
    assert_eq!(pinned_answers().len(), KINDS.len());
}
