#![allow(missing_docs)]
use randsketch::{prelude::*, *};
use std::{ops::ControlFlow, sync::Mutex, time::Instant};
fn read<T: bytemuck::Pod>(p: &str) -> Vec<T> {
    use std::io::Read;
    let mut f = std::fs::File::open(p).unwrap();
    let n = f.metadata().unwrap().len() as usize / size_of::<T>();
    let mut v = vec![T::zeroed(); n];
    f.read_exact(bytemuck::cast_slice_mut(&mut v)).unwrap();
    v
}
static LOG: Mutex<Vec<(Stage, usize, Instant)>> = Mutex::new(Vec::new());
fn log(p: Progress) -> ControlFlow<()> {
    let mut l = LOG.lock().unwrap();
    match l.last_mut() {
        Some(e) if e.0 == p.stage => e.1 += 1,
        _ => l.push((p.stage, 1, Instant::now())),
    };
    ControlFlow::Continue(())
}
fn show(t: Instant) {
    let e = Instant::now();
    let l = std::mem::take(&mut *LOG.lock().unwrap());
    print!(
        "total {:.0} ms: pre {:.0}",
        (e - t).as_secs_f64() * 1e3,
        (l[0].2 - t).as_secs_f64() * 1e3
    );
    for (i, s) in l.iter().enumerate() {
        print!(
            ", {} x{} {:.0}",
            s.0,
            s.1,
            (l.get(i + 1).map_or(e, |n| n.2) - s.2).as_secs_f64() * 1e3
        );
    }
}
fn main() -> Result<()> {
    let job = std::env::args().nth(1).unwrap();
    let n: usize = std::env::args().nth(2).map_or(3, |s| s.parse().unwrap());
    if job == "lsq" || job == "quick" {
        let (a, b) = (read::<f64>("/tmp/d/lsq/a"), read::<f64>("/tmp/d/lsq/b"));
        let a = MatrixRef::from_column_major(&a, 200000, 1000)?;
        for _ in 0..n {
            let t = Instant::now();
            let mut s = lsq::LeastSquares::new().progress(log);
            if job == "quick" {
                s = s.accuracy(Accuracy::new(0.1, 0.01)?)
            }
            let f = s.solve(a, &b)?;
            show(t);
            println!(" {:?} {}", f.method(), f.iterations());
        }
    }
    if job == "km" {
        let p = Points::from_vec(read::<f32>("/tmp/d/km/points"), 784)?;
        for s in 0..n {
            let t = Instant::now();
            let f = kmeans::KMeans::new(256).seed(1 + s as u64 % 5).progress(log).fit(&p)?;
            show(t);
            println!(" cost {:.4e}", f.cost());
        }
    }
    if job == "had" {
        let mut v: Vec<f32> = (0..1 << 20).map(|i| (i as f32).sin()).collect();
        let mut best = [9e9f64; 13];
        for _ in 0..n {
            for s in 8..21 {
                for _ in 0..21 {
                    let t = Instant::now();
                    v.chunks_exact_mut(1 << s).try_for_each(sketch::hadamard)?;
                    best[s - 8] =
                        best[s - 8].min(t.elapsed().as_secs_f64() * 1e9 / (1 << 20) as f64);
                }
            }
        }
        println!("{best:.3?} {:.4}", (best.iter().map(|b| b.ln()).sum::<f64>() / 13.).exp());
    }
    Ok(())
}
