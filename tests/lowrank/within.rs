//! The choice of rank by `Svd::within`.

use randsketch::lowrank::Svd;
use randsketch::{Limits, Real};

use crate::planted::{Planted, SPECTRA};
use crate::support::assert_refused;

fn finds_the_rank<T: Real>(planted: &Planted<T>, error: f64, name: &str) {
    let (svd, allowed) = (Svd::within(error).fit(planted.view()).unwrap(), error * planted.norm());
    // A sparse matrix's error is sampled where its square is lost in rounding, and is then kept lower.
    let least = (1..)
        .find(|rank| planted.tail(*rank) <= if error < 0.01 { 0.98 * allowed } else { allowed })
        .unwrap();
    assert!(
        planted.error_of(&svd) <= allowed && svd.error() <= allowed,
        "{name}, {error}: {svd:?}"
    );
    assert!(svd.rank() <= least + 1 + least / 50, "{name}, {error}: {svd:?} against {least}");
    assert!(planted.judge(&svd, 0.01) <= 1.0, "{name}, {error}: {svd:?}");
}

#[test]
fn the_error_is_met_at_about_the_least_rank() {
    for (name, spectrum) in SPECTRA {
        let large = Planted::<f32>::sparse((700, 600), spectrum);
        for error in [0.97, 0.87] {
            finds_the_rank(&large, error, name);
        }
        for error in [0.6, 0.05] {
            finds_the_rank(&Planted::<f64>::dense((70, 150), spectrum), error, name);
        }
    }
    finds_the_rank(&Planted::<f32>::dense((900, 400), SPECTRA[0].1), 0.4, "dense");
}

#[test]
fn an_error_whose_square_is_below_rounding_is_met_too() {
    for (name, spectrum) in [SPECTRA[3], SPECTRA[4], SPECTRA[11], SPECTRA[12]] {
        finds_the_rank(&Planted::<f32>::sparse((900, 800), spectrum), 1e-4, name);
        finds_the_rank(&Planted::<f64>::sparse((400, 500), spectrum), 1e-10, name);
    }
    // The largest value holds all but 10^-6 of the squared norm.
    finds_the_rank(&Planted::<f32>::sparse((900, 800), SPECTRA[6].1), 5e-4, "one large value");
    finds_the_rank(&Planted::<f32>::dense((400, 450), SPECTRA[6].1), 4e-4, "the same, dense");
}

#[test]
fn the_limits_refuse_only_a_rank_that_is_needed() {
    let planted = Planted::<f32>::sparse((20_000, 20_000), SPECTRA[0].1);
    let limited = |error| Svd::within(error).limits(Limits::new(32 << 20)).fit(planted.view());
    assert_eq!(limited(0.9).unwrap().rank(), 4);
    assert_refused(limited(0.3), &["rank", "above the limit"]);
}
