//! The root histograms of all nine classes of a boosting round at once.
//!
//! The roots have the same cases in every round. So each feature's are sorted by bin once, and a round adds
//! them up in registers, eight classes to a vector. The fullest bin is what the others leave of the total.

use fearless_simd::{i32x4, i32x8, i64x2, prelude::*};

use super::histogram::{Aligned, Histogram, Packed, Sums, widen};
use crate::{
    domain::{Feature, OKTAS},
    methods::trees::{BINS, BinnedCases},
};

const STRIDE: usize = 4;

/// Cases of one bin, and the bin whose sum is known after them. A short one is filled up with a case of zeros.
#[derive(Clone)]
struct Stride {
    cases: [u32; STRIDE],
    bin: u8,
}

/// The bins of one feature from either end, up to the fullest.
struct Tour {
    rising: Vec<Stride>,
    falling: Vec<Stride>,
}

impl Tour {
    fn new(bins: &[u8]) -> Self {
        let mut sizes = [0usize; BINS];
        bins.iter().for_each(|&bin| sizes[usize::from(bin)] += 1);
        let fullest = (0..BINS).max_by_key(|&bin| sizes[bin]).unwrap_or_default();
        let (mut strides, mut next, mut turn) = (Vec::new(), [0; BINS], 0);
        for bin in (0..fullest).chain((fullest + 1..BINS).rev()) {
            next[bin] = STRIDE * strides.len();
            let empty = Stride {
                cases: [bins.len() as u32; STRIDE],
                bin: (bin - usize::from(bin > fullest)) as u8,
            };
            strides.resize(strides.len() + sizes[bin].div_ceil(STRIDE).max(1), empty);
            turn = if bin < fullest { strides.len() } else { turn };
        }
        for (bin, case) in
            bins.iter().map(|&bin| usize::from(bin)).zip(0..).filter(|&(bin, _)| bin != fullest)
        {
            strides[next[bin] / STRIDE].cases[next[bin] % STRIDE] = case;
            next[bin] += 1;
        }
        Self { falling: strides.split_off(turn), rising: strides }
    }
}

/// The summed Hessians of the first eight classes, and their gradients.
type Unpacked = [[i32; 8]; 2];

/// Sums over cases: of the first eight classes as they are packed, with the gradients apart, and of the ninth.
#[derive(Clone, Copy)]
struct Running<S: Simd> {
    packed: i32x8<S>,
    gradients: i32x8<S>,
    ninth: Sums,
}

impl<S: Simd> Running<S> {
    #[inline(always)]
    fn zero(simd: S) -> Self {
        Self { packed: i32x8::splat(simd, 0), gradients: i32x8::splat(simd, 0), ninth: 0 }
    }

    #[inline(always)]
    fn add(&mut self, simd: S, eight: &[Packed; 8], ninth: Sums) {
        let packed = i32x8::load_array_ref(simd, eight);
        *self = Self {
            packed: self.packed + packed,
            gradients: self.gradients + (packed >> 16),
            ninth: self.ninth + ninth,
        };
    }

    #[inline(always)]
    fn less(self, other: Self) -> Self {
        Self {
            packed: self.packed - other.packed,
            gradients: self.gradients - other.gradients,
            ninth: self.ninth - other.ninth,
        }
    }

    #[inline(always)]
    fn store(self, [hessians, gradients]: &mut Unpacked) {
        // The packed sum has wrapped around, and the difference is right all the same.
        (self.packed - (self.gradients << 16)).store_array(hessians);
        self.gradients.store_array(gradients);
    }
}

pub struct Roots {
    learning_cases: usize,
    tours: Vec<Tour>,
    /// By case. The length is a power of two, so that a mask takes the place of a bounds check.
    eight: Vec<Eight>,
    ninth: Vec<Sums>,
    /// By bin and feature.
    sums: Box<[[Aligned<Unpacked>; Feature::COUNT]; BINS]>,
}

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Eight([Packed; 8]);

impl Roots {
    pub fn new(cases: &BinnedCases, learning_cases: usize) -> Self {
        let tour = |feature| {
            Tour::new(&Vec::from_iter(cases.rows[..learning_cases].iter().map(|row| row[feature])))
        };
        let room = (learning_cases + 4).next_power_of_two();
        Self {
            learning_cases,
            tours: (0..cases.features.max(1)).map(tour).collect(),
            eight: vec![Eight::default(); room],
            ninth: vec![0; room],
            sums: Box::new([[Aligned::default(); Feature::COUNT]; BINS]),
        }
    }

    /// `packed` has each class's derivatives by case.
    #[inline(always)]
    pub fn fill<S: Simd>(
        &mut self,
        simd: S,
        packed: [&[Packed]; OKTAS],
        roots: &mut [Histogram; OKTAS],
    ) {
        self.lay_out_by_case(simd, packed);
        let [roots @ .., last_root] = roots;
        self.add_up(simd, last_root);
        for (four, roots) in roots.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            for (bin, features) in self.sums.iter().enumerate() {
                for (pair, [first, second]) in features.as_chunks().0.iter().enumerate() {
                    let ([a, b], [c, d], at) = (&first.0, &second.0, 4 * four);
                    let by_class = transposed(simd, [&a[at..], &b[at..], &c[at..], &d[at..]]);
                    for (root, sums) in roots.iter_mut().zip(&by_class) {
                        sums.bitcast::<i64x2<S>>()
                            .store_slice(&mut root.0[pair / 2][bin][pair % 2 * 2..][..2]);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn lay_out_by_case<S: Simd>(&mut self, simd: S, packed: [&[Packed]; OKTAS]) {
        let fours = self.learning_cases.div_ceil(4);
        let columns = packed.map(|column| &column.as_chunks::<4>().0[..fours]);
        for (four, cases) in self.eight.as_chunks_mut::<4>().0[..fours].iter_mut().enumerate() {
            for first in [0, 4] {
                let row = |class: usize| &columns[first + class][four][..];
                let rows = [row(0), row(1), row(2), row(3)];
                let by_case = transposed(simd, rows);
                for (case, classes) in cases.iter_mut().zip(&by_case) {
                    classes.store_slice(&mut case.0[first..][..4]);
                }
            }
        }
        self.eight[self.learning_cases] = Eight::default();
        for (sums, &packed) in self.ninth[..self.learning_cases].iter_mut().zip(packed[OKTAS - 1]) {
            *sums = widen(packed);
        }
    }

    #[inline(always)]
    fn add_up<S: Simd>(&mut self, simd: S, last_root: &mut Histogram) {
        let mask = self.eight.len() - 1;
        let (eight, ninth) = (&self.eight[..=mask], &self.ninth[..=mask]);
        let mut total = Running::zero(simd);
        for (eight, &ninth) in eight.iter().zip(&ninth[..self.learning_cases]) {
            total.add(simd, &eight.0, ninth);
        }
        for (feature, tour) in (0..Feature::COUNT).zip(&self.tours) {
            let mut note = |bin: usize, sums: Running<S>| {
                sums.store(&mut self.sums[bin % BINS][feature].0);
                last_root.0[feature / 4][bin % BINS][feature % 4] = sums.ninth;
            };
            note(BINS - 1, total);
            for (strides, is_falling) in [(&tour.rising, false), (&tour.falling, true)] {
                let mut passed = Running::zero(simd);
                for stride in strides {
                    for &case in &stride.cases {
                        let case = case as usize & mask;
                        passed.add(simd, &eight[case].0, ninth[case]);
                    }
                    note(stride.bin.into(), if is_falling { total.less(passed) } else { passed });
                }
            }
        }
    }
}

/// Of the first four values of four rows.
#[inline(always)]
fn transposed<S: Simd>(simd: S, [a, b, c, d]: [&[i32]; 4]) -> [i32x4<S>; 4] {
    let (ac_low, ac_high) =
        i32x4::from_slice(simd, &a[..4]).interleave(i32x4::from_slice(simd, &c[..4]));
    let (bd_low, bd_high) =
        i32x4::from_slice(simd, &b[..4]).interleave(i32x4::from_slice(simd, &d[..4]));
    let ((first, second), (third, fourth)) =
        (ac_low.interleave(bd_low), ac_high.interleave(bd_high));
    [first, second, third, fourth]
}
