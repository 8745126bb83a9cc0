//! Points from `.npy` and IDX files, gzipped or not, and points to `.npy`.

use std::fs;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::MultiGzDecoder;
use npyz::{DType, Endianness, Order, TypeChar};
use randsketch::{Points, Real};

/// The first 1,000 test images of Fashion-MNIST, and their classes. See `examples/data/README.md`.
const IMAGES: &[u8] = include_bytes!("../data/fashion-images.idx.gz");
const LABELS: &[u8] = include_bytes!("../data/fashion-labels.idx.gz");

/// A file's points, in the narrowest type that holds its values.
pub enum Loaded {
    Single(Points<'static, f32>),
    Double(Points<'static, f64>),
}

impl Loaded {
    pub fn into_f32(self) -> Points<'static, f32> {
        match self {
            Self::Single(points) => points,
            Self::Double(points) => convert(&points, |value| value as f32),
        }
    }

    pub fn into_f64(self) -> Points<'static, f64> {
        match self {
            Self::Single(points) => convert(&points, f64::from),
            Self::Double(points) => points,
        }
    }
}

fn convert<T: Real, U: Real>(points: &Points<'_, T>, to: impl Fn(T) -> U) -> Points<'static, U> {
    let values = points.as_slice().iter().copied().map(to).collect();
    Points::from_vec(values, points.dim()).expect("the shape is unchanged")
}

/// The points in `path`, or the embedded images. The first axis counts points and the others are
/// flattened, so a one-axis array gives points of one coordinate.
pub fn load(path: Option<&Path>) -> Result<Loaded> {
    let Some(path) = path else { return decode(IMAGES) };
    let read = || decode(&fs::read(path)?);
    read().with_context(|| path.display().to_string())
}

/// What to call the input in messages.
pub fn name(path: Option<&Path>) -> String {
    path.map_or_else(
        || "embedded Fashion-MNIST images".to_owned(),
        |path| path.display().to_string(),
    )
}

/// The class, 0 to 9, of each embedded image, as points of one coordinate.
pub fn embedded_labels() -> Result<Loaded> {
    decode(LABELS)
}

/// Writes `points` as a C-order `.npy` array with a point in each row.
pub fn save<T: Real + npyz::AutoSerialize>(path: &Path, points: &Points<'_, T>) -> Result<()> {
    super::output::write_npy(path, &[points.len(), points.dim()], points.as_slice())
}

fn decode(bytes: &[u8]) -> Result<Loaded> {
    match bytes {
        [0x1f, 0x8b, ..] => {
            let mut inflated = Vec::new();
            MultiGzDecoder::new(bytes).read_to_end(&mut inflated).context("damaged gzip data")?;
            decode(&inflated)
        }
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => decode_npy(bytes),
        [0, 0, kind, axes, rest @ ..] if *axes > 0 => decode_idx(*kind, usize::from(*axes), rest),
        [b'P', b'K', 3, 4, ..] => bail!("a zip or .npz archive; save one array with numpy.save"),
        [] => bail!("the file is empty"),
        _ => bail!("neither a .npy nor an IDX file; save the points with numpy.save"),
    }
}

/// The values of an array, and how they are laid out.
struct Array<'a> {
    shape: Vec<u64>,
    order: Order,
    endianness: Endianness,
    data: &'a [u8],
}

impl Array<'_> {
    /// The points, given how to `read` one little-endian value.
    fn points<T: Real, const N: usize>(
        &self,
        read: fn([u8; N]) -> T,
    ) -> Result<Points<'static, T>> {
        let Self { shape, order, endianness, data } = self;
        ensure!(!shape.is_empty(), "a single number, not an array of points");
        ensure!(!shape.contains(&0), "an array of shape {shape:?} holds no values");
        let needed = shape.iter().fold(N as u128, |size, &axis| size.saturating_mul(axis.into()));
        ensure!(
            needed == data.len() as u128,
            "an array of shape {shape:?} takes {needed} bytes, but the file has {} after its header",
            data.len()
        );
        let values = data.as_chunks().0;
        let value = |index| {
            let mut bytes =
                values[if *order == Order::C { index } else { in_fortran_order(shape, index) }];
            if *endianness == Endianness::Big {
                bytes.reverse();
            }
            read(bytes)
        };
        let dim = values.len() / shape[0] as usize;
        Ok(Points::from_vec((0..values.len()).map(value).collect(), dim)?)
    }

    /// The points, if this NumPy type, a kind and a number of bytes, is supported.
    fn load(&self, kind: TypeChar, size: u64) -> Option<Result<Loaded>> {
        use Loaded::{Double, Single};
        use TypeChar::{Bool, Float, Int, Uint};
        Some(match (kind, size) {
            (Float, 2) => self.points(half_precision).map(Single),
            (Float, 4) => self.points(f32::from_le_bytes).map(Single),
            (Float, 8) => self.points(f64::from_le_bytes).map(Double),
            (Bool | Uint, 1) => self.points(|[byte]| f32::from(byte)).map(Single),
            (Int, 1) => self.points(|[byte]| f32::from(byte as i8)).map(Single),
            (Uint, 2) => self.points(|bytes| f32::from(u16::from_le_bytes(bytes))).map(Single),
            (Int, 2) => self.points(|bytes| f32::from(i16::from_le_bytes(bytes))).map(Single),
            (Int, 4) => self.points(|bytes| f64::from(i32::from_le_bytes(bytes))).map(Double),
            (Int, 8) => self.points(|bytes| i64::from_le_bytes(bytes) as f64).map(Double),
            _ => return None,
        })
    }
}

fn decode_idx(code: u8, axes: usize, rest: &[u8]) -> Result<Loaded> {
    let (header, data) = rest.split_at_checked(4 * axes).context("the IDX header is cut short")?;
    let shape = header.as_chunks().0.iter().map(|axis| u32::from_be_bytes(*axis).into()).collect();
    let array = Array { shape, order: Order::C, endianness: Endianness::Big, data };
    let loaded = match code {
        0x08 => array.load(TypeChar::Uint, 1),
        0x0d => array.load(TypeChar::Float, 4),
        0x0e => array.load(TypeChar::Float, 8),
        _ => None,
    };
    loaded.with_context(|| format!("IDX value type {code:#04x} is not u8, f32 or f64"))?
}

fn decode_npy(mut data: &[u8]) -> Result<Loaded> {
    let header = npyz::NpyHeader::from_reader(&mut data).map_err(|error| {
        let cause = error.to_string();
        anyhow::anyhow!("damaged .npy header: {}", cause.lines().next().unwrap_or_default())
    })?;
    let (shape, order, dtype) = (header.shape().to_vec(), header.order(), header.dtype());
    let loaded = match &dtype {
        DType::Plain(plain) => Array { shape, order, endianness: plain.endianness(), data }
            .load(plain.type_char(), plain.size_field()),
        _ => None,
    };
    loaded.with_context(|| {
        format!(
            "values of type {} are not supported; convert them with .astype('float32')",
            dtype.descr()
        )
    })?
}

/// NumPy's `float16`, in which embeddings are often saved.
fn half_precision(bytes: [u8; 2]) -> f32 {
    let bits = u32::from(u16::from_le_bytes(bytes));
    let moved = (bits & 0x8000) << 16 | (bits & 0x7fff) << 13;
    match bits & 0x7c00 {
        0x7c00 => f32::from_bits(moved | 0x7f80_0000),
        // The two types' exponents are counted from 15 and from 127.
        _ => f32::from_bits(moved) * 2_f32.powi(127 - 15),
    }
}

/// Where the value at `index` in C order is, in an array whose first axis varies fastest.
fn in_fortran_order(shape: &[u64], mut index: usize) -> usize {
    shape.iter().rev().fold(0, |place, &axis| {
        let along = index % axis as usize;
        index /= axis as usize;
        place * axis as usize + along
    })
}
