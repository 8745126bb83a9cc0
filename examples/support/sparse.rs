//! Sparse matrices from SciPy's `.npz` archives and from Matrix Market files.

use std::io::{BufRead, Read, Seek};

use anyhow::{Context, Result, bail, ensure};
use npyz::{DType, Deserialize, NpyFile, TypeChar};
use randsketch::nalgebra_sparse::{CooMatrix, CsrMatrix};
use zip::ZipArchive;

/// How a Matrix Market file begins.
pub const MATRIX_MARKET: &[u8] = b"%%MatrixMarket";

/// Entries in any order. Those at the same place are summed, as SciPy does.
struct Entries(CooMatrix<f64>);

impl Entries {
    fn new(rows: usize, columns: usize) -> Result<Self> {
        ensure!(rows > 0 && columns > 0, "a {rows} x {columns} matrix holds no values");
        // The conversion to CSR would abort instead.
        ensure!(
            Vec::<[usize; 3]>::new().try_reserve(rows).is_ok(),
            "a matrix of {rows} rows does not fit in memory"
        );
        Ok(Self(CooMatrix::new(rows, columns)))
    }

    fn push(&mut self, row: usize, column: usize, value: f64) -> Result<()> {
        let (rows, columns) = (self.0.nrows(), self.0.ncols());
        ensure!(
            row < rows && column < columns,
            "an entry lies outside the {rows} x {columns} matrix"
        );
        self.0.push(row, column, value);
        Ok(())
    }

    fn finish(self) -> CsrMatrix<f64> {
        CsrMatrix::from(&self.0)
    }
}

/// The matrix that `scipy.sparse.save_npz` wrote, or `None` for an archive of other arrays.
pub fn read_npz(file: impl Read + Seek) -> Result<Option<CsrMatrix<f64>>> {
    let mut archive = Archive(ZipArchive::new(file).context("damaged .npz archive")?);
    if !["format", "shape", "data"].into_iter().all(|name| archive.has(name)) {
        return Ok(None);
    }
    let [rows, columns] = archive.indices("shape")?[..] else {
        bail!("the sparse array does not have two axes")
    };
    let (format, mut entries) = (archive.text("format")?, Entries::new(rows, columns)?);
    let (rows, columns) = match format.as_str() {
        "csr" => (
            expand(&archive.indices("indptr")?, rows, archive.len("data")?)?,
            archive.indices("indices")?,
        ),
        "csc" => (
            archive.indices("indices")?,
            expand(&archive.indices("indptr")?, columns, archive.len("data")?)?,
        ),
        "coo" if archive.has("coords") => {
            let mut rows = archive.indices("coords")?;
            let columns = rows.split_off(rows.len() / 2);
            (rows, columns)
        }
        "coo" => (archive.indices("row")?, archive.indices("col")?),
        other => bail!("the sparse format {other:?} is not supported; save its .tocsr()"),
    };
    let values = archive.numbers("data")?;
    ensure!(
        rows.len() == values.len() && columns.len() == values.len(),
        "there are {} values, but {} row and {} column indices",
        values.len(),
        rows.len(),
        columns.len()
    );
    for ((row, column), value) in rows.into_iter().zip(columns).zip(values) {
        entries.push(row, column, value)?;
    }
    Ok(Some(entries.finish()))
}

/// The row of each of `stored` entries, from where each of `rows` rows starts.
fn expand(offsets: &[usize], rows: usize, stored: usize) -> Result<Vec<usize>> {
    ensure!(
        offsets.len().checked_sub(1) == Some(rows)
            && offsets.is_sorted()
            && [offsets[0], offsets[rows]] == [0, stored],
        "indptr does not ascend from 0 to {stored} in {rows} steps"
    );
    Ok((0..rows).flat_map(|row| (offsets[row]..offsets[row + 1]).map(move |_| row)).collect())
}

/// The named arrays of a `.npz` file.
struct Archive<R>(ZipArchive<R>);

impl<R: Read + Seek> Archive<R> {
    fn has(&self, name: &str) -> bool {
        self.0.index_for_name(&format!("{name}.npy")).is_some()
    }

    fn bytes(&mut self, name: &str) -> Result<Vec<u8>> {
        ensure!(self.has(name), "the archive has no array {name:?}");
        let mut bytes = Vec::new();
        let mut member = self.0.by_name(&format!("{name}.npy"))?;
        member.read_to_end(&mut bytes).with_context(|| format!("array {name:?} is damaged"))?;
        Ok(bytes)
    }

    fn len(&mut self, name: &str) -> Result<usize> {
        let size = self.0.by_name(&format!("{name}.npy"))?.size();
        let len = open(name, self.0.by_name(&format!("{name}.npy"))?)?.len();
        ensure!(len <= size, "array {name:?} is cut short");
        Ok(len as usize)
    }

    /// A string of ASCII letters, whichever way NumPy encoded it.
    fn text(&mut self, name: &str) -> Result<String> {
        let bytes = self.bytes(name)?;
        let mut rest = &bytes[..];
        open(name, &mut rest)?;
        Ok(rest.iter().filter(|byte| **byte != 0).map(|byte| char::from(*byte)).collect())
    }

    fn numbers(&mut self, name: &str) -> Result<Vec<f64>> {
        fn all<T: Deserialize>(array: NpyFile<&[u8]>, widen: fn(T) -> f64) -> Result<Vec<f64>> {
            array.data()?.map(|value| Ok(widen(value?))).collect()
        }
        let bytes = self.bytes(name)?;
        let array = open(name, &bytes[..])?;
        let kind = match array.dtype() {
            DType::Plain(plain) => Some((plain.type_char(), plain.size_field())),
            _ => None,
        };
        match kind {
            Some((TypeChar::Float, 8)) => all::<f64>(array, f64::from),
            Some((TypeChar::Float, 4)) => all::<f32>(array, f64::from),
            Some((TypeChar::Int, 8)) => all::<i64>(array, |value| value as f64),
            Some((TypeChar::Int, 4)) => all::<i32>(array, f64::from),
            Some((TypeChar::Int, 2)) => all::<i16>(array, f64::from),
            Some((TypeChar::Int, 1)) => all::<i8>(array, f64::from),
            Some((TypeChar::Uint, 8)) => all::<u64>(array, |value| value as f64),
            Some((TypeChar::Uint, 4)) => all::<u32>(array, f64::from),
            Some((TypeChar::Uint, 2)) => all::<u16>(array, f64::from),
            Some((TypeChar::Uint, 1)) => all::<u8>(array, f64::from),
            Some((TypeChar::Bool, 1)) => all::<bool>(array, f64::from),
            _ => bail!(
                "values of type {} are not supported; convert them with .astype('float32')",
                array.dtype().descr()
            ),
        }
        .with_context(|| format!("array {name:?} is damaged"))
    }

    fn indices(&mut self, name: &str) -> Result<Vec<usize>> {
        let index = |value: f64| {
            ensure!(
                value >= 0.0 && value.fract() == 0.0,
                "array {name:?} holds {value}, which is no index"
            );
            Ok(value as usize)
        };
        self.numbers(name)?.into_iter().map(index).collect()
    }
}

fn open<R: Read>(name: &str, bytes: R) -> Result<NpyFile<R>> {
    NpyFile::new(bytes).ok().with_context(|| format!("array {name:?} has a damaged header"))
}

/// What a Matrix Market file stores of its matrix.
#[derive(Clone, Copy)]
struct Banner {
    /// Whether each entry comes with its place. If not, they come column after column.
    has_places: bool,
    /// Whether each entry comes with its value. If not, it is 1.
    has_values: bool,
    /// If only the lower triangle is stored, the factor that gives the upper one.
    mirror: Option<f64>,
}

impl Banner {
    fn parse(line: &str) -> Result<Self> {
        let line = line.to_lowercase();
        let [_, "matrix", layout, field, symmetry] = Vec::from_iter(line.split_whitespace())[..]
        else {
            bail!("expected \"%%MatrixMarket matrix\", then a layout, a value type and a symmetry")
        };
        let has_places = match layout {
            "coordinate" => true,
            "array" => false,
            _ => bail!("the layout {layout:?} is neither coordinate nor array"),
        };
        let has_values = match field {
            "real" | "double" | "integer" | "unsigned-integer" => true,
            "pattern" if has_places => false,
            _ => bail!("{field} values are not supported"),
        };
        let mirror = match symmetry {
            "general" => None,
            "symmetric" | "hermitian" => Some(1.0),
            "skew-symmetric" => Some(-1.0),
            _ => bail!("the symmetry {symmetry:?} is unknown"),
        };
        Ok(Self { has_places, has_values, mirror })
    }

    /// The places of an array's values, in their order.
    fn places(self, rows: usize, columns: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..columns).flat_map(move |column| {
            let first = self.mirror.map_or(0, |sign| column + usize::from(sign < 0.0));
            (first..rows).map(move |row| (row, column))
        })
    }
}

/// The matrix in a Matrix Market file of real, integer or pattern entries.
pub fn read_matrix_market(file: impl BufRead) -> Result<CsrMatrix<f64>> {
    let mut lines = file.lines().zip(1..);
    let banner = Banner::parse(&lines.next().context("the file is empty")?.0?).context("line 1")?;
    let is_blank = |line: &str| line.trim_start().chars().next().is_none_or(|first| first == '%');
    let mut lines = lines.filter(|(line, _)| !line.as_deref().is_ok_and(is_blank));

    let (sizes, number) = lines.next().context("the line of sizes is missing")?;
    let sizes: Option<Vec<usize>> =
        sizes?.split_whitespace().map(|size| size.parse().ok()).collect();
    let (rows, columns, promised) = match sizes.as_deref() {
        Some(&[rows, columns, count]) if banner.has_places => (rows, columns, Some(count)),
        Some(&[rows, columns]) if !banner.has_places => (rows, columns, None),
        _ => bail!("line {number}: expected the matrix's sizes"),
    };
    let (mut entries, mut places) = (Entries::new(rows, columns)?, banner.places(rows, columns));
    let mut add = |line: &str| {
        let mut words = line.split_whitespace();
        let mut index = || words.next()?.parse::<usize>().ok()?.checked_sub(1);
        let (row, column) = if banner.has_places {
            index().zip(index()).context("expected a row and a column, counted from 1")?
        } else {
            places.next().context("more values than the matrix has entries")?
        };
        let value = if banner.has_values {
            words.next().and_then(|word| word.parse().ok())
        } else {
            Some(1.0)
        };
        let value: f64 = value.filter(|_| words.next().is_none()).context("expected one value")?;
        if let Some(sign) = banner.mirror.filter(|_| row != column) {
            entries.push(column, row, sign * value)?;
        }
        entries.push(row, column, value)
    };
    let mut count = 0;
    for (line, number) in lines {
        line.map_err(Into::into)
            .and_then(|line| add(&line))
            .with_context(|| format!("line {number}"))?;
        count += 1;
    }
    match promised {
        Some(promised) => {
            ensure!(count == promised, "{count} entries, but the header says {promised}")
        }
        None => ensure!(places.next().is_none(), "cut short after {count} values"),
    }
    Ok(entries.finish())
}
