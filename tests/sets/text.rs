//! Shingles.

use randsketch::prelude::*;
use randsketch::sketch::jaccard;
use randsketch::text::Shingler;
use xxhash_rust::xxh3::xxh3_64;

use crate::support::{assert_refused, assert_same_at_any_thread_count};

fn words(width: usize) -> Shingler {
    Shingler::words(width).unwrap()
}

fn chars(width: usize) -> Shingler {
    Shingler::chars(width).unwrap()
}

#[track_caller]
fn assert_shingles(shingler: Shingler, text: &str, expected: &[&str]) {
    let mut hashes = Vec::from_iter(expected.iter().map(|shingle| xxh3_64(shingle.as_bytes())));
    hashes.sort_unstable();
    assert_eq!(shingler.shingle(text), hashes);
}

#[test]
fn a_shingle_is_the_xxh3_of_its_text() {
    assert_shingles(words(2), "To be, or not to be", &["to be", "be or", "or not", "not to"]);
    assert_shingles(words(1), "Straße №5 हिन्दी", &["strasse", "no5", "हिन्दी"]);
    assert_shingles(chars(3), " Né  à\t1 ", &["né ", "é à", " à ", "à 1"]);
    assert_shingles(words(2), "東京でRust 2024", &["東 京", "京 で", "で rust", "rust 2024"]);
    assert_shingles(chars(2), "東\n京 a b", &["東京", "京a", "a ", " b"]);
    // XXH3's published value for "a".
    assert_eq!(words(1).shingle("A"), [0xe6c6_32b6_1e96_4e1f]);
}

#[test]
fn verbatim_shingles_keep_case_and_punctuation() {
    assert_shingles(words(2).verbatim(), "let  X=1;\n漢字", &["let X=1;", "X=1; 漢", "漢 字"]);
    assert_shingles(chars(2).verbatim(), "É  +", &["É ", "  ", " +"]);
    assert_shingles(words(1).verbatim(), " \n", &[]);
}

#[test]
fn texts_that_read_the_same_have_the_same_shingles() {
    let clean = "the café's fine οδος at grosse strasse 12 한국 がぎ\nis open";
    for shingler in [words(1), words(3), chars(4)] {
        for variant in [
            "THE CAFÉ'S Fine ΟΔΟΣ at GROẞE Straße 12 한국 がぎ\nIS OPEN",
            "the cafe\u{301}'s fine οδοσ at grosse strasse 12 \u{1112}\u{1161}\u{11ab}국 か\u{3099}ぎ\nis open",
            "the café's fine οδος at grosse strasse 12 한국 がぎ\r\nis open\r\n",
            "  the \t café's\u{a0}fine   οδος at grosse\u{3000}strasse 12 한국 がぎ\n\n is open ",
            "\u{feff}the café's fine οδος at grosse strasse 12 한국 がぎ\nis open",
            "“the café’s ﬁne οδος at gros\u{ad}se stras\u{200d}se １２ 한국 がぎ — is open.”",
        ] {
            assert_eq!(shingler.shingle(variant), shingler.shingle(clean), "{variant}");
        }
        assert_ne!(shingler.shingle(&clean.replace('é', "e")), shingler.shingle(clean));
    }
}

#[test]
fn folding_joins_accents_and_look_alikes_that_the_default_keeps_apart() {
    for (text, plain) in [
        ("İki", "iki"),
        ("café", "cafe"),
        ("cafe\u{301}", "CAFE"),
        ("Acme™", "Acme"),
        ("Acme℠ rocks", "Acme® rocks"),
        ("пʼять", "п'ять"),
        ("Hawaiʻi", "Hawai’i"),
        ("العـــربية", "العربية"),
        ("مُحَمَّد أحمد", "محمد احمد"),
        ("علی کتاب ۱۲", "علي كتاب 12"),
        ("שָׁלוֹם", "שלום"),
        ("Łódź Ørsted Đà Nẵng Œuvre", "lodz orsted da nang oeuvre"),
        ("οδός ёлка", "ΟΔΟΣ елка"),
    ] {
        for shingler in [words(1), words(5), chars(3)] {
            assert_ne!(shingler.shingle(text), shingler.shingle(plain), "{text}");
            let folding = shingler.fold_accents();
            assert_eq!(folding.shingle(text), folding.shingle(plain), "{text}");
        }
    }
    assert_shingles(words(2).fold_accents(), "Crème Brûlée™ 2", &["creme brulee", "brulee 2"]);
    assert_eq!(words(2).verbatim().fold_accents(), words(2).fold_accents());
}

#[test]
fn folding_keeps_the_marks_that_spell_a_word() {
    let folding = chars(9).fold_accents();
    for (a, b) in [("कल", "काल"), ("かき", "がき"), ("ปา", "ป่า"), ("하", "한"), ("pop", "рор")]
    {
        assert_ne!(folding.shingle(a), folding.shingle(b));
        assert_eq!(folding.shingle(b), chars(9).shingle(b));
    }
}

#[test]
fn only_verbatim_shingles_see_emoji_and_operators() {
    let similarity = |shingler: Shingler, a, b| jaccard(&shingler.shingle(a), &shingler.shingle(b));
    for (a, b, normalised) in [("🎉 🎂", "🎉 🎂", 0.0), ("a < b", "a >= b", 1.0)] {
        assert_eq!(similarity(words(5), a, b), normalised);
        assert_eq!(similarity(words(5).verbatim(), a, b), 1.0 - normalised);
    }
}

#[test]
fn a_short_text_is_one_shingle_and_a_wordless_one_is_none() {
    assert_shingles(words(5), "Two words", &["two words"]);
    assert_shingles(chars(usize::MAX), "Two words", &["two words"]);
    for text in ["", " \r\n", "\u{feff}", "* * * — ¿?", "\u{301}"] {
        assert_shingles(words(5), text, &[]);
        assert_shingles(chars(5), text, &[]);
    }
    assert_refused(Shingler::words(0), &["width is 0"]);
    assert_refused(Shingler::chars(0), &["width is 0"]);
}

#[test]
fn scripts_without_spaces_have_useful_shingles() {
    for (text, word, edit) in [
        (
            "市立图书馆将于下月一日起延长开放时间工作日晚上九点闭馆周末照常开放读者可以凭借书证办理续借",
            "九",
            "十",
        ),
        (
            "駅前のパン屋は来月から朝七時に開店しますがにちようびはこれまでどおりおやすみですのでご注意ください",
            "七",
            "八",
        ),
        ("ห้องสมุดของเมืองจะเปิดให้บริการนานขึ้นตั้งแต่เดือนหน้าเป็นต้นไปและปิดทำการในวันอาทิตย์ตามปกติ", "หน้า", "นี้"),
    ] {
        for shingler in [words(5), chars(5)] {
            let set = shingler.shingle(text);
            let similarity = jaccard(&set, &shingler.shingle(&text.replace(word, edit)));
            assert!(set.len() > 35 && (0.75..1.0).contains(&similarity), "{text}: {similarity}");
        }
    }
}

#[test]
fn a_batch_equals_its_single_texts() {
    let texts = Vec::from_iter(
        (0..3_000).map(|index| format!("{index} Wörter, ").repeat(index % 7 * index % 300)),
    );
    let sets = words(3).shingle_texts(&texts).unwrap();
    assert_eq!(sets, Sets::from_iter(texts.iter().map(|text| words(3).shingle(text))));
    assert_same_at_any_thread_count(|| words(3).shingle_texts(&texts).unwrap());
    assert!(words(3).shingle_texts(&texts[..0]).unwrap().is_empty());
}
