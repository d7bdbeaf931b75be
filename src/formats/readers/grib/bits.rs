//! Numbers that do not keep to byte boundaries.

/// Big-endian bits. Past the end it reads ones, so every loop over it ends.
pub struct Bits<'a> {
    bytes: &'a [u8],
    pub position: usize,
}

impl<'a> Bits<'a> {
    /// The bits of a window that are sure to be real, whatever the position within a byte.
    const WINDOW: u32 = 56;

    pub fn new(bytes: &'a [u8], position: usize) -> Self {
        Self { bytes, position }
    }

    pub fn in_bounds(&self) -> bool {
        self.position <= 8 * self.bytes.len()
    }

    #[inline(always)]
    fn window(&self) -> u64 {
        #[cold]
        fn padded(rest: &[u8]) -> [u8; 8] {
            std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0xff))
        }
        let rest = self.bytes.get(self.position / 8..).unwrap_or_default();
        let word = rest.first_chunk().copied().unwrap_or_else(|| padded(rest));
        (u64::from_be_bytes(word) << (self.position % 8)) & !(u64::MAX >> Self::WINDOW)
    }

    #[inline]
    pub fn take(&mut self, width: u32) -> u32 {
        let value = (self.window() >> 32 >> (32 - width)) as u32;
        self.position += width as usize;
        value
    }

    /// Reads a unary number into each of `numbers`: the count of zeros before a one.
    #[inline]
    pub fn take_unary(&mut self, numbers: &mut [u32]) {
        let (mut window, mut left) = (self.window(), Self::WINDOW);
        for number in numbers {
            let start = self.position;
            while window == 0 {
                self.position += left as usize;
                (window, left) = (self.window(), Self::WINDOW);
            }
            let length = window.leading_zeros() + 1;
            (window, left) = (window << length, left - length);
            self.position += length as usize;
            *number = (self.position - start - 1) as u32;
        }
    }

    #[inline]
    pub fn skip_unary(&mut self, mut count: u32) {
        while count > 0 {
            let mut window = self.window().reverse_bits();
            if window.count_ones() < count {
                count -= window.count_ones();
                self.position += Self::WINDOW as usize;
            } else {
                (1..count).for_each(|_| window &= window - 1);
                self.position += window.trailing_zeros() as usize + 1;
                return;
            }
        }
    }
}
