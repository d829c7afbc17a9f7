//! Section 11, "The code": arithmetic in GF(2^16).

use std::sync::LazyLock;

/// x^16 + x^5 + x^3 + x^2 + 1
const MODULUS: u32 = 1 << 16 | 1 << 5 | 1 << 3 | 1 << 2 | 1;
const ORDER: usize = 65_535;

const BASIS: [u16; 16] = [
    0x0001, 0xacca, 0x3c0e, 0x163e, 0xc582, 0xed2e, 0x914c, 0x4012, 0x6c98, 0x10d8, 0x6a72, 0xb900,
    0xfdb8, 0xfb34, 0xff38, 0x991e,
];

/// The powers of x, which are all the elements but 0, and the exponent of each element.
static TABLES: LazyLock<(Vec<u16>, Vec<usize>)> = LazyLock::new(|| {
    let (mut powers, mut exponents) = (Vec::new(), vec![0; ORDER + 1]);
    let mut power = 1u32;
    for exponent in 0..ORDER {
        powers.push(power as u16);
        exponents[power as usize] = exponent;
        power <<= 1;
        if power >> 16 == 1 {
            power ^= MODULUS;
        }
    }
    (powers, exponents)
});

/// The element that a 16-bit number stands for.
pub fn element(number: usize) -> u16 {
    (0..16).fold(0, |sum, bit| sum ^ (BASIS[bit] * (number >> bit & 1) as u16))
}

/// `a` × `b` / `c`, where only `a` may be 0.
pub fn times_ratio(a: u16, b: u16, c: u16) -> u16 {
    let (powers, exponents) = &*TABLES;
    let exponent = |element: u16| exponents[usize::from(element)];
    if a == 0 { 0 } else { powers[(exponent(a) + exponent(b) + ORDER - exponent(c)) % ORDER] }
}
