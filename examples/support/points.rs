//! Points from `.npy` and IDX files, gzipped or not, and points to `.npy`.

use std::fs::{self, File};
use std::io::{BufWriter, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::MultiGzDecoder;
use npyz::{DType, NpyFile, Order, TypeChar, WriterBuilder};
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
    let write = || -> std::io::Result<()> {
        let mut writer = npyz::WriteOptions::<T>::new()
            .default_dtype()
            .shape(&[points.len() as u64, points.dim() as u64])
            .writer(BufWriter::new(File::create(path)?))
            .begin_nd()?;
        writer.extend(points.as_slice().iter().copied())?;
        writer.finish()
    };
    write().with_context(|| path.display().to_string())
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

/// The dimension of the points, once `shape` is seen to match the bytes that are there.
fn point_dim(shape: &[u64], value_size: usize, available: usize) -> Result<usize> {
    ensure!(!shape.is_empty(), "a single number, not an array of points");
    ensure!(!shape.contains(&0), "an array of shape {shape:?} holds no values");
    let needed =
        shape.iter().fold(value_size as u128, |size, &axis| size.saturating_mul(axis.into()));
    ensure!(
        needed == available as u128,
        "an array of shape {shape:?} takes {needed} bytes, but the file has {available} after its header"
    );
    Ok(shape[1..].iter().product::<u64>() as usize)
}

fn decode_idx(kind: u8, axes: usize, rest: &[u8]) -> Result<Loaded> {
    let (header, data) = rest.split_at_checked(4 * axes).context("the IDX header is cut short")?;
    let shape: Vec<u64> =
        header.as_chunks().0.iter().map(|axis| u32::from_be_bytes(*axis).into()).collect();
    fn points<T: Real, const N: usize>(
        shape: &[u64],
        data: &[u8],
        read: fn([u8; N]) -> T,
    ) -> Result<Points<'static, T>> {
        let dim = point_dim(shape, N, data.len())?;
        Ok(Points::from_vec(data.as_chunks().0.iter().copied().map(read).collect(), dim)?)
    }
    Ok(match kind {
        0x08 => Loaded::Single(points(&shape, data, |[byte]| f32::from(byte))?),
        0x0d => Loaded::Single(points(&shape, data, f32::from_be_bytes)?),
        0x0e => Loaded::Double(points(&shape, data, f64::from_be_bytes)?),
        _ => bail!("IDX value type {kind:#04x} is not u8, f32 or f64"),
    })
}

fn decode_npy(mut data: &[u8]) -> Result<Loaded> {
    let header = npyz::NpyHeader::from_reader(&mut data).map_err(|error| {
        let cause = error.to_string();
        anyhow::anyhow!("damaged .npy header: {}", cause.lines().next().unwrap_or_default())
    })?;
    let dtype = header.dtype();
    let kind = match &dtype {
        DType::Plain(plain) => Some((plain.type_char(), plain.size_field())),
        _ => None,
    };
    fn points<V: npyz::Deserialize, T: Real>(
        header: npyz::NpyHeader,
        data: &[u8],
        widen: fn(V) -> T,
    ) -> Result<Points<'static, T>> {
        let (shape, order) = (header.shape().to_vec(), header.order());
        let dim = point_dim(&shape, size_of::<V>(), data.len())?;
        let values: Vec<T> =
            NpyFile::with_header(header, data).into_vec()?.into_iter().map(widen).collect();
        Ok(Points::from_vec(
            if order == Order::C { values } else { to_c_order(&shape, &values) },
            dim,
        )?)
    }
    Ok(match kind {
        Some((TypeChar::Float, 4)) => Loaded::Single(points(header, data, |value: f32| value)?),
        Some((TypeChar::Float, 8)) => Loaded::Double(points(header, data, |value: f64| value)?),
        Some((TypeChar::Uint, 1)) => Loaded::Single(points::<u8, _>(header, data, f32::from)?),
        Some((TypeChar::Int, 4)) => Loaded::Double(points::<i32, _>(header, data, f64::from)?),
        Some((TypeChar::Int, 8)) => {
            Loaded::Double(points(header, data, |value: i64| value as f64)?)
        }
        _ => bail!(
            "values of type {} are not supported; convert them with .astype('float32')",
            dtype.descr()
        ),
    })
}

/// Reorders an array whose first axis varies fastest so that its last axis does.
fn to_c_order<T: Copy>(shape: &[u64], values: &[T]) -> Vec<T> {
    let source = |mut index: usize| {
        shape.iter().rev().fold(0, |source, &axis| {
            let along = index % axis as usize;
            index /= axis as usize;
            source * axis as usize + along
        })
    };
    (0..values.len()).map(|index| values[source(index)]).collect()
}
