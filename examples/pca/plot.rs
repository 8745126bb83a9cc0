//! The spectrum and the leading components as an SVG picture.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

const FOUND: RGBColor = RGBColor(52, 101, 164);
const EXACT: RGBColor = RGBColor(150, 150, 150);
const HEIGHT: u32 = 420;
const CHART: u32 = 520;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// The `found` variances over the `exact` ones. Beside them go the `components`, given one after
/// another, if each is a square image.
pub fn draw(found: &[f64], exact: Option<&[f64]>, components: Option<&[f64]>) -> Result<String> {
    let side = components.map_or(0, |values| (values.len() / found.len()).isqrt());
    let images = components
        .filter(|values| (8..=128).contains(&side) && values.len() == side * side * found.len());
    let mut svg = String::new();
    {
        let width = CHART + if images.is_some() { 500 } else { 0 };
        let page = SVGBackend::with_string(&mut svg, (width, HEIGHT)).into_drawing_area();
        page.fill(&WHITE)?;
        let (left, right) = page.split_horizontally(CHART);
        draw_spectrum(&left, found, exact)?;
        if let Some(images) = images {
            draw_images(&right, images, side)?;
        }
        page.present()?;
    }
    Ok(svg)
}

fn draw_spectrum(area: &Area<'_>, found: &[f64], exact: Option<&[f64]>) -> Result<()> {
    let exact = exact.map(|exact| &exact[..exact.len().min(2 * found.len())]);
    let shown = exact.unwrap_or(found);
    // A variance of 0 has no place on a logarithmic axis, and is drawn at its foot.
    let top = found[0].max(1e-290);
    let foot = shown[shown.len() - 1].clamp(1e-12 * top, top);
    let places = |values: &[f64]| {
        Vec::from_iter(values.iter().zip(1..).map(|(value, index)| (index, value.max(foot))))
    };
    let mut chart = ChartBuilder::on(area)
        .caption("Variance along each component", ("sans-serif", 20))
        .margin(12)
        .x_label_area_size(40)
        .y_label_area_size(56)
        .build_cartesian_2d(0..shown.len() + 1, (foot / 2.0..2.0 * top).log_scale())?;
    chart
        .configure_mesh()
        .disable_mesh()
        .x_desc("component")
        .y_label_formatter(&|value| format!("{value:.0e}"))
        .label_style(("sans-serif", 14))
        .draw()?;
    if let Some(exact) = exact {
        let line = chart.draw_series(LineSeries::new(places(exact), EXACT.stroke_width(2)))?;
        line.label("exact")
            .legend(|(x, y)| PathElement::new([(x, y), (x + 16, y)], EXACT.stroke_width(2)));
    }
    let dots = chart.draw_series(
        places(found).into_iter().map(|place| Circle::new(place, 3, FOUND.filled())),
    )?;
    dots.label("Pca").legend(|(x, y)| Circle::new((x + 8, y), 3, FOUND.filled()));
    Ok(chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 15))
        .draw()?)
}

/// The first twelve, in red where they are positive and in blue where they are negative.
fn draw_images(area: &Area<'_>, images: &[f64], side: usize) -> Result<()> {
    let cells = area
        .margin(12, 4, 0, 8)
        .titled("The leading components", ("sans-serif", 20))?
        .split_evenly((3, 4));
    for (cell, image) in cells.iter().zip(images.chunks_exact(side * side)) {
        let greatest = image.iter().fold(0.0, |greatest, value| value.abs().max(greatest));
        let at = |x: usize, y: usize| ((6 + x * 112 / side) as i32, (6 + y * 112 / side) as i32);
        for (index, value) in image.iter().enumerate() {
            let (x, y, pale) =
                (index % side, index / side, 255 - (255.0 * value.abs() / greatest) as u8);
            let color =
                if *value > 0.0 { RGBColor(255, pale, pale) } else { RGBColor(pale, pale, 255) };
            cell.draw(&Rectangle::new([at(x, y), at(x + 1, y + 1)], color.filled()))?;
        }
    }
    Ok(())
}
