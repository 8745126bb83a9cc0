use randsketch::ann::Near;
use randsketch::prelude::*;
use randsketch::sketch::{BitSampling, Gf2Bernoulli, SimHash};
use randsketch::{Error, bounds};
use statrs::distribution::{Binomial, DiscreteCDF};

use crate::support::assert_refused;

#[test]
fn additive_sizes_match_the_reference_values() {
    let accuracy = Accuracy::new(0.05, 0.01).unwrap();
    for (count, bits) in [(0, 1_060), (2, 1_060), (1_000, 3_684)] {
        assert_eq!(bounds::bit_sampling_dim(count, accuracy), Ok(bits));
        assert_eq!(bounds::simhash_dim(count, accuracy), Ok(bits));
        assert_eq!(BitSampling::for_points(4_000, count, accuracy, 0).unwrap().output_dim(), bits);
        assert_eq!(SimHash::<f32>::for_points(128, count, accuracy, 0).unwrap().output_dim(), bits);
    }
}

#[test]
fn gf2_sizes_meet_both_binomial_tails_and_one_bit_fewer_does_not() {
    let questions =
        [(16.0, 2.0, 0.01), (1.0, 3.0, 0.3), (2.5, 1.5, 1e-9), (0.2, 9.0, 0.1), (900.0, 1.3, 0.7)];
    for (r, c, delta) in questions {
        for count in [2, 1_000_000] {
            let size = bounds::gf2_size(count, Near::new(r, c, delta).unwrap()).unwrap();
            let allowed = delta / (count * (count - 1) / 2) as f64;
            let rate = |t: f64| (1.0 - (1.0 - 2.0 * size.probability).powf(t.floor())) / 2.0;
            let holds = |bits: usize, threshold: usize| {
                let law = |t| Binomial::new(rate(t), bits as u64).unwrap();
                law(r).sf(threshold as u64) <= allowed
                    && law(c * r + 1.0).cdf(threshold as u64) <= allowed
            };
            assert!(holds(size.output_dim, size.threshold), "{size:?}");
            assert!((0..size.output_dim).all(|threshold| !holds(size.output_dim - 1, threshold)));
        }
    }
}

#[test]
fn the_gf2_size_is_below_the_classic_one_at_its_failure_rate() {
    // 3,537 bits hold one pair to 10^-12, by Hoeffding's inequality.
    let size = bounds::gf2_size(2, Near::new(16.0, 2.0, 1e-12).unwrap()).unwrap();
    assert!((size.probability - 0.021_198_4).abs() < 1e-7);
    assert!(size.output_dim < 3_537, "{size:?}");
}

#[test]
fn a_size_above_the_input_names_an_epsilon_that_fits() {
    fn smallest<S: std::fmt::Debug>(outcome: randsketch::Result<S>, bits: usize) -> f64 {
        match outcome.unwrap_err() {
            Error::SketchTooLarge { needed, input_dim, smallest_epsilon, .. } => {
                assert!(input_dim == bits && needed > bits);
                smallest_epsilon.unwrap()
            }
            other => panic!("{other}"),
        }
    }
    let accuracy = |epsilon| Accuracy::new(epsilon, 0.01).unwrap();
    let sampling = |epsilon| BitSampling::for_points(64, 10_000, accuracy(epsilon), 0);
    let epsilon = smallest(sampling(0.1), 64);
    assert!(sampling(epsilon).is_ok() && sampling(0.999 * epsilon).is_err());
    let signs = |epsilon| SimHash::<f32>::for_points(8, 10_000, accuracy(epsilon), 0);
    let epsilon = smallest(signs(0.1), 256);
    assert!(signs(epsilon).is_ok() && signs(0.999 * epsilon).is_err());
    let parities = |c| Gf2Bernoulli::for_near(2_000, 10, Near::new(50.0, c, 0.01).unwrap(), 0);
    assert!(parities(1.0 + smallest(parities(1.1), 2_000)).is_ok());
    assert_refused(bounds::gf2_size(2, Near::new(1e9, 1.000_01, 0.01).unwrap()), &["c is 1.00001"]);
}
