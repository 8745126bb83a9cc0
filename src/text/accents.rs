//! Accents and look-alikes. Hashes depend on these tables, so they must never change.

/// Whether a character is a sign, such as ™, that NFKC would spell out as the end of a word.
pub(super) fn is_trademark(character: char) -> bool {
    matches!(character, '™' | '℠' | '\u{1f16a}'..='\u{1f16c}')
}

/// What stands for a decomposed, lower-case character once accents and look-alikes are folded.
pub(super) fn base_letters(character: char) -> [Option<char>; 2] {
    let digit = |zero: char| char::from(b'0' + (u32::from(character) - u32::from(zero)) as u8);
    let base = match character {
        _ if is_optional(character) => return [None, None],
        'æ' => return [Some('a'), Some('e')],
        'œ' => return [Some('o'), Some('e')],
        // Unicode does not decompose a stroke.
        'đ' | 'ð' => 'd',
        'ħ' => 'h',
        'ł' => 'l',
        'ø' => 'o',
        'ŧ' => 't',
        // Letters that are typed as an apostrophe or a quotation mark.
        '\u{2b9}'..='\u{2bf}' | '\u{2c8}' | '\u{2ca}' | '\u{2cb}' | '\u{2ee}' | '\u{a78c}' => '\'',
        // Arabic letters that Persian and Urdu keyboards, or quick typists, spell otherwise.
        '\u{671}' => '\u{627}',             // alef wasla, as alef
        '\u{6a9}' => '\u{643}',             // keheh, as kaf
        '\u{649}' | '\u{6cc}' => '\u{64a}', // alef maksura and Farsi yeh, as yeh
        '\u{629}' | '\u{6c1}' | '\u{6c3}' | '\u{6d5}' => '\u{647}', // teh marbuta, heh goal and ae, as heh
        '\u{660}'..='\u{669}' => digit('\u{660}'),
        '\u{6f0}'..='\u{6f9}' => digit('\u{6f0}'),
        _ => character,
    };
    [Some(base), None]
}

/// Whether writers often leave a character out. The vowel signs of Indic scripts and Thai, and the
/// voicing marks of kana, are part of the spelling and stay.
fn is_optional(character: char) -> bool {
    matches!(
        u32::from(character),
        0x0300..=0x036f | 0x1ab0..=0x1aff | 0x1dc0..=0x1dff | 0xfe20..=0xfe2f // accents
        | 0x0483..=0x0487 // Cyrillic titlo and breathings
        | 0x0591..=0x05bd | 0x05bf | 0x05c1 | 0x05c2 | 0x05c4 | 0x05c5 | 0x05c7 // Hebrew points
        | 0x0610..=0x061a | 0x064b..=0x065f | 0x0670 // Arabic vowels and hamza
        | 0x06d6..=0x06dc | 0x06df..=0x06e8 | 0x06ea..=0x06ed // Quranic annotation
        | 0x0640 // tatweel
    )
}
