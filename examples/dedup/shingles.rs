//! The options for shingles.

use randsketch::text::Shingler;

#[derive(clap::Args)]
pub struct Shingles {
    /// The words in a shingle
    #[arg(long, default_value_t = 5)]
    words: usize,
    /// Use shingles of this many characters instead, which suit short texts
    #[arg(long, conflicts_with = "words")]
    chars: Option<usize>,
    /// Also ignore accents and look-alike letters
    #[arg(long)]
    fold_accents: bool,
    /// Take the text as it is: case, punctuation, symbols and emoji count
    #[arg(long, conflicts_with = "fold_accents")]
    verbatim: bool,
}

impl Shingles {
    pub fn shingler(&self) -> randsketch::Result<Shingler> {
        let shingler = self.chars.map_or_else(|| Shingler::words(self.words), Shingler::chars)?;
        Ok(match self {
            Self { verbatim: true, .. } => shingler.verbatim(),
            Self { fold_accents: true, .. } => shingler.fold_accents(),
            _ => shingler,
        })
    }
}
