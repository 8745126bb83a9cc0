//! The examples' reader of point files.

use std::io::Write;

use flate2::write::GzEncoder;

use crate::points;

/// An array in version 1.0 of NumPy's format.
pub fn npy(kind: &str, order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

/// The dimension and the values, or the error without the file's name, which it must begin with.
fn read(bytes: &[u8]) -> Result<(usize, Vec<f64>), String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    match points::load(Some(file.path())).map(points::Loaded::into_f64) {
        Ok(points) => Ok((points.dim(), points.into_vec())),
        Err(error) => Err(format!("{error:#}")
            .strip_prefix(file.path().to_str().unwrap())
            .unwrap()
            .to_owned()),
    }
}

#[test]
fn every_type_byte_order_and_layout_gives_its_values() {
    let halves = npy("<f2", "False", "(1, 4)", &[0x00, 0x3c, 0xff, 0xfb, 0x01, 0x00, 0x00, 0x7c]);
    assert_eq!(read(&halves), Ok((4, vec![1.0, -65_504.0, 2_f64.powi(-24), f64::INFINITY])));
    assert_eq!(read(&npy(">i2", "False", "(2,)", &[1, 0, 255, 254])), Ok((1, vec![256.0, -2.0])));
    assert_eq!(read(&npy("|i1", "False", "(1, 2)", &[255, 3])), Ok((2, vec![-1.0, 3.0])));
    assert_eq!(read(&npy(">f8", "False", "(1,)", &0.1_f64.to_be_bytes())), Ok((1, vec![0.1])));

    let turned = npy("|u1", "True", "(2, 2, 2)", &[0, 4, 2, 6, 1, 5, 3, 7]);
    let mut zipped = GzEncoder::new(Vec::new(), Default::default());
    zipped.write_all(&turned).unwrap();
    assert_eq!(read(&zipped.finish().unwrap()), Ok((4, (0..8).map(f64::from).collect())));
}

#[test]
fn a_bad_file_gets_one_line_with_its_cause() {
    for (bytes, cause) in [
        (npy("<f4", "False", "(2, 2)", &[0; 15]), "takes 16 bytes, but the file has 15"),
        (npy("<f4", "False", "(0, 2)", &[]), "holds no values"),
        (npy("<c8", "False", "(1,)", &[0; 8]), "astype"),
        (npy("<f4", "Maybe", "(1,)", &[0; 4]), "damaged .npy header"),
        (b"PK\x03\x04".to_vec(), ".npz"),
        (b"1.0,2.0\n".to_vec(), "numpy.save"),
    ] {
        let message = read(&bytes).unwrap_err();
        assert!(message.contains(cause) && message.lines().count() == 1, "{message}");
    }
}
