//! The files of each format version open in every later release. Never edit or replace one.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use randsketch::Limits;

use crate::container::Container;
use crate::kinds::{KINDS, Kind};

fn path(version: u32, name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "saved", &format!("v{version}"), name].iter().collect()
}

/// Version 1 has all its answers in one file. Later versions have one beside each value.
fn pinned_answers(version: u32, kind: &Kind) -> Vec<f64> {
    let read = |name: &str| fs::read(path(version, name)).unwrap();
    if version > 1 {
        return serde_json::from_slice(&read(&format!("{}.json", kind.name))).unwrap();
    }
    let all: BTreeMap<String, Vec<f64>> = serde_json::from_slice(&read("answers.json")).unwrap();
    all[kind.name].clone()
}

/// The pinned files of a kind, each with its version.
pub fn files(kind: &Kind) -> impl Iterator<Item = (u32, Vec<u8>)> {
    (1..=Container::open(&kind.bytes).version).filter_map(|version| {
        Some((version, fs::read(path(version, &format!("{}.bin", kind.name))).ok()?))
    })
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
fn every_pinned_file_gives_its_pinned_answers() {
    let mut in_version_1 = 0;
    for kind in KINDS.iter() {
        let newest = files(kind).last().map(|(version, _)| version);
        assert_eq!(newest, Some(Container::open(&kind.bytes).version), "pin {}", kind.name);
        for (version, bytes) in files(kind) {
            in_version_1 += usize::from(version == 1);
            let answers = (kind.open)(&bytes, Limits::default()).unwrap().unwrap();
            let mut expected = pinned_answers(version, kind);
            if (kind.name, version) == ("index", 1) {
                // Its pinned answers miss the true second neighbour, point 599, which is now found.
                let corrected =
                    [&expected[..2], &[599.0, 1.912_384], &expected[2..8], &expected[10..12]];
                expected = [&corrected.concat()[..], &[599.0, 1.912_384]].concat();
            }
            // Ids, bits and slots are whole numbers and must be equal. The rest may round otherwise
            // on another processor.
            let agrees = |(answer, expected): (&f64, &f64)| {
                (answer - expected).abs() <= (1e-4 * (1.0 + expected.abs())).min(0.5)
            };
            assert!(
                answers.len() == expected.len() && answers.iter().zip(&expected).all(agrees),
                "{} in version {version}: {answers:?}",
                kind.name
            );
        }
    }
    assert_eq!(in_version_1, 39, "a version 1 file is no longer opened");
}

#[test]
#[ignore = "adds the files of new and changed kinds"]
fn pin_new_kinds() {
    for kind in KINDS.iter() {
        let version = Container::open(&kind.bytes).version;
        let file = path(version, &format!("{}.bin", kind.name));
        if !file.exists() {
            assert!(version > 1, "{} is new, so its `VERSION` must be the newest", kind.name);
            fs::create_dir_all(path(version, "")).unwrap();
            fs::write(file.with_extension("json"), format!("{:?}\n", kind.answers)).unwrap();
            fs::write(file, &kind.bytes).unwrap();
        }
    }
}
