//! The rows of a Gaussian grid, which lie at the zeros of a Legendre polynomial.

use std::f64::consts::PI;

/// The first zeros of the Bessel function J₀. McMahon's series gives the later ones.
const BESSEL_ZEROS: [f64; 3] =
    [2.404_825_557_695_773, 5.520_078_110_286_311, 8.653_727_912_911_013];

/// The `2 n` latitudes from north to south, by Olver's expansion. From n = 16 on, they are within a metre.
pub fn gaussian_latitudes(n: usize) -> Vec<f64> {
    let order = 2.0 * n as f64 + 0.5;
    let northern = (0..n).map(|row| {
        let beta = (row as f64 + 0.75) * PI;
        let small = 1.0 / (8.0 * beta);
        let series = beta + small - 124.0 / 3.0 * small.powi(3) + 120_928.0 / 15.0 * small.powi(5);
        let psi = BESSEL_ZEROS.get(row).unwrap_or(&series) / order;
        90.0 - (psi + (psi / psi.tan() - 1.0) / (8.0 * psi * order * order)).to_degrees()
    });
    northern.clone().chain(northern.rev().map(|north| -north)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn legendre(degree: usize, x: f64) -> f64 {
        let next = |(before, last): (f64, f64), k: usize| {
            let k = k as f64;
            (last, ((2.0 * k - 1.0) * x * last - (k - 1.0) * before) / k)
        };
        (2..=degree).fold((1.0, x), next).1
    }

    #[test]
    fn each_row_is_within_a_metre_of_a_zero() {
        for n in [16, 48, 320] {
            for latitude in gaussian_latitudes(n) {
                let at = |offset: f64| legendre(2 * n, (latitude + offset).to_radians().sin());
                assert!(at(-9e-6) * at(9e-6) < 0.0, "{n}: {latitude}");
            }
        }
    }
}
