//! The numbers that `numpy.random.default_rng(seed).random` gives. NumPy keeps that stream fixed.

use rand_pcg::Pcg64;
use rand_pcg::rand_core::RngCore;

pub struct Coins(Pcg64);

impl Coins {
    pub fn new(seed: u64) -> Self {
        let words = seed_sequence(seed).map(u128::from);
        let wide = |w: &[u128]| (w[1] << 96) | (w[0] << 64) | (w[3] << 32) | w[2];
        Self(Pcg64::new(wide(&words[..4]), wide(&words[4..])))
    }

    pub fn toss(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }
}

/// `SeedSequence(seed).generate_state(8)`.
fn seed_sequence(seed: u64) -> [u32; 8] {
    let mut hash = hasher(0x43b0_d7e5, 0x931e_8875);
    let mut pool = [seed as u32, (seed >> 32) as u32, 0, 0].map(&mut hash);
    for source in 0..4 {
        for target in (0..4).filter(|&target| target != source) {
            let other = hash(pool[source]).wrapping_mul(0x4973_f715);
            pool[target] = folded(pool[target].wrapping_mul(0xca01_f9dd).wrapping_sub(other));
        }
    }
    let mut hash = hasher(0x8b51_f9dd, 0x58f3_8ded);
    std::array::from_fn(|at| hash(pool[at % 4]))
}

fn hasher(mut state: u32, multiplier: u32) -> impl FnMut(u32) -> u32 {
    move |value| {
        let mixed = value ^ state;
        state = state.wrapping_mul(multiplier);
        folded(mixed.wrapping_mul(state))
    }
}

fn folded(value: u32) -> u32 {
    value ^ (value >> 16)
}
