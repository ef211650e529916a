//! Argon2's working memory, mapped apart from the heap so that dropping it returns it to the system.

use std::io::Result;

use argon2::Block;
use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 * 1024 * 1024;

#[derive(Default)]
pub struct Memory(Option<MmapMut>);

impl Memory {
    /// They hold whatever the last hash left; Argon2 writes each block before it reads it.
    pub fn blocks(&mut self, count: usize) -> Result<&mut [Block]> {
        let length = count * size_of::<Block>();
        let map = match self.0.take().filter(|map| map.len() >= length + HUGE_PAGE) {
            Some(map) => map,
            None => allocate(length.next_multiple_of(HUGE_PAGE) + HUGE_PAGE)?,
        };
        let map = self.0.insert(map);
        let start = map.as_ptr().addr().next_multiple_of(HUGE_PAGE) - map.as_ptr().addr();
        #[expect(unsafe_code, reason = "a Block is 128 integers, so any bytes are a valid one")]
        let (_, blocks, _) = unsafe { map[start..start + length].align_to_mut::<Block>() };
        Ok(blocks)
    }
}

fn allocate(length: usize) -> Result<MmapMut> {
    let map = MmapMut::map_anon(length)?;
    // Argon2 jumps about its memory, so small pages miss the TLB. A kernel may refuse the advice.
    #[cfg(target_os = "linux")]
    let _ = map.advise(memmap2::Advice::HugePage);
    Ok(map)
}

#[cfg(test)]
mod tests {
    use argon2::{Algorithm, Argon2, Params, Version};

    use super::*;

    #[test]
    fn reused_memory_of_any_size_gives_the_digest_of_fresh_memory() {
        let mut memory = Memory::default();
        for (kibibytes, lanes) in [(64, 1), (2048, 4), (2052, 1), (8, 1), (5000, 2)] {
            let params = Params::new(kibibytes, 1, lanes, None).unwrap();
            let blocks = memory.blocks(params.block_count()).unwrap();
            assert_eq!(blocks.len(), params.block_count());
            let (argon2, mut reused, mut fresh) =
                (Argon2::new(Algorithm::Argon2id, Version::V0x13, params), [0; 32], [1; 32]);
            argon2.hash_password_into_with_memory(b"password", b"some salt", &mut reused, blocks).unwrap();
            argon2.hash_password_into(b"password", b"some salt", &mut fresh).unwrap();
            assert_eq!(reused, fresh);
        }
    }
}
