//! The `serde` feature: small values make the round trip, and invalid ones are refused.

#![cfg(feature = "serde")]

use std::fmt::Debug;

use randsketch::ann::{Banding, HammingScan, Metric, Near};
use randsketch::prelude::*;
use randsketch::sketch::{MinHash, Signature};
use randsketch::{Limits, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

fn round_trip<V: Serialize + DeserializeOwned + PartialEq + Debug>(value: V) -> Value {
    let text = serde_json::to_value(&value).unwrap();
    assert_eq!(serde_json::from_value::<V>(text.clone()).unwrap(), value);
    text
}

fn refusal<V: DeserializeOwned + Debug>(mut text: Value, field: &str, bad: Value) -> String {
    text[field] = bad;
    serde_json::from_value::<V>(text).unwrap_err().to_string()
}

#[test]
fn plain_values_make_the_round_trip() -> Result<()> {
    assert_eq!(round_trip(Limits::new(7)), json!({ "max_bytes": 7 }));
    assert_eq!(round_trip(Metric::Cosine), json!("Cosine"));
    let codes = BitVectors::from_bytes(&[3], 8)?;
    let neighbor = HammingScan::new(&codes)?.search(&BitVector::zeros(8)?, 1)?[0];
    assert_eq!(round_trip(neighbor), json!({ "id": 0, "distance": 2.0 }));
    Ok(())
}

#[test]
fn checked_values_are_checked_again() -> Result<()> {
    let accuracy = round_trip(Accuracy::new(0.1, 0.01)?);
    assert_eq!(accuracy, json!({ "epsilon": 0.1, "delta": 0.01 }));
    assert!(refusal::<Accuracy>(accuracy, "delta", json!(2.0)).contains("delta is 2.0"));
    assert!(
        refusal::<Near>(round_trip(Near::new(1.0, 2.0, 0.1)?), "c", json!(0.5))
            .contains("c is 0.5")
    );
    assert!(
        refusal::<Banding>(round_trip(Banding::new(0.8, 0.01)?), "rows", json!(0)).contains("is 0")
    );
    assert!(
        refusal::<Signature>(round_trip(MinHash::new(4, 1)?.sketch(&[1, 2])?), "slots", json!([]))
            .contains("is 0")
    );
    assert!(
        refusal::<BitVector>(round_trip(BitVector::from_bools(&[true; 9])), "len", json!(100))
            .contains("expected")
    );
    Ok(())
}
