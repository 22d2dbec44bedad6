//! A check of the capture file that a pcap port reads. The driver would take any link type for
//! Ethernet, and stop without a word where a file is cut off.

use std::io::{self, BufReader, Read, Seek};

/// The magic numbers of pcap with microseconds and with nanoseconds.
const PCAP: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];
const PCAPNG_SECTION: u32 = 0x0a0d_0d0a;
const PCAPNG_BYTE_ORDER: u32 = 0x1a2b_3c4d;
const PCAPNG_INTERFACE: u32 = 1;
/// The types of pcapng's obsolete, simple and enhanced packet blocks.
const PCAPNG_PACKETS: [u32; 3] = [2, 3, 6];
const ETHERNET: u16 = 1;

/// How many packets the pcap or pcapng file at `path` holds, if it is whole and of Ethernet frames.
/// A looping port holds them all in mbufs.
pub(crate) fn count(path: &str) -> io::Result<usize> {
    let file = input::open(path.as_ref(), input::Limit::CAPTURE)?;
    let len = file.metadata()?.len();
    count_in(file, len)
}

/// Whether the file at `path` starts as a pcap or pcapng file does.
pub(crate) fn is_capture(path: &str) -> io::Result<bool> {
    let mut start = Vec::new();
    std::fs::File::open(path)?.take(4).read_to_end(&mut start)?;
    let magic = start.first_chunk().copied().map_or(0, u32::from_ne_bytes);
    Ok(PCAP.contains(&magic) || PCAP.contains(&magic.swap_bytes()) || magic == PCAPNG_SECTION)
}

/// As [`count`], in the first `len` bytes of `source`.
pub(crate) fn count_in(source: impl Read + Seek, len: u64) -> io::Result<usize> {
    let mut file = Walk { reader: BufReader::new(source), left: len, swapped: false, packets: 0 };
    let invalid = || io::Error::other("it is not a pcap or pcapng file; unpack it if it is packed");
    let [magic, block_len, byte_order] = file.read().map_err(|_| invalid())?;
    if PCAP.contains(&magic) || PCAP.contains(&magic.swap_bytes()) {
        file.swapped = !PCAP.contains(&magic);
        file.records()?;
    } else if [byte_order, byte_order.swap_bytes()].contains(&PCAPNG_BYTE_ORDER) {
        file.swapped = byte_order != PCAPNG_BYTE_ORDER;
        file.skip(file.order(block_len).checked_sub(12))?;
        file.blocks()?;
    } else {
        return Err(invalid());
    }
    Ok(file.packets)
}

fn check_link(link: u16) -> io::Result<()> {
    if link == ETHERNET {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "its link type is {link}, not Ethernet; capture on one Ethernet interface, not on `any`"
    )))
}

/// A walk through a file of 32-bit words in its writer's byte order.
struct Walk<R> {
    reader: BufReader<R>,
    /// The bytes that lie ahead. A seek past the end would succeed.
    left: u64,
    swapped: bool,
    packets: usize,
}

impl<R: Read + Seek> Walk<R> {
    /// The rest of a pcap file.
    fn records(&mut self) -> io::Result<()> {
        // The high half may give the length of a frame check sequence.
        let [_, _, link] = self.read()?;
        check_link(link as u16)?;
        while self.left > 0 {
            let [_, _, captured, _] = self.read()?;
            self.skip(Some(captured))?;
            self.packets += 1;
        }
        Ok(())
    }

    /// The rest of a pcapng file.
    fn blocks(&mut self) -> io::Result<()> {
        while self.left > 0 {
            let [kind, len, first] = self.read()?;
            if kind == PCAPNG_INTERFACE {
                let is_big_endian = self.swapped == cfg!(target_endian = "little");
                check_link(if is_big_endian { first >> 16 } else { first } as u16)?;
            }
            self.skip(len.checked_sub(12))?;
            self.packets += usize::from(PCAPNG_PACKETS.contains(&kind));
        }
        Ok(())
    }

    fn read<const N: usize>(&mut self) -> io::Result<[u32; N]> {
        let mut words = [[0; 4]; N];
        self.advance(Some(4 * N as u32))?;
        self.reader.read_exact(words.as_flattened_mut())?;
        Ok(words.map(|word| self.order(u32::from_ne_bytes(word))))
    }

    fn order(&self, word: u32) -> u32 {
        if self.swapped { word.swap_bytes() } else { word }
    }

    /// `None` is the rest of a block that is shorter than its own header.
    fn skip(&mut self, bytes: Option<u32>) -> io::Result<()> {
        let bytes = self.advance(bytes)?;
        self.reader.seek_relative(bytes.into())
    }

    fn advance(&mut self, bytes: Option<u32>) -> io::Result<u32> {
        let bytes = bytes.filter(|&bytes| u64::from(bytes) <= self.left).ok_or_else(|| {
            io::Error::other(format!(
                "it is cut off or damaged after {} packets; \
                 `editcap` can copy those into a whole file",
                self.packets
            ))
        })?;
        self.left -= u64::from(bytes);
        Ok(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two packets in each format and byte order.
    fn captures(link: u32) -> Vec<Vec<u8>> {
        let mut all = Vec::new();
        for (bytes, low) in [(u32::to_le_bytes as fn(u32) -> [u8; 4], 0), (u32::to_be_bytes, 16)] {
            let pcap =
                |magic| [&[magic, 0, 0, 0, 96, link][..], &[1, 2, 4, 4, 0].repeat(2)].concat();
            let section = [0x0a0d_0d0a, 28, PCAPNG_BYTE_ORDER, 1 << low, u32::MAX, u32::MAX, 28];
            let (interface, packet) = ([1, 20, link << low, 0, 20], [3, 20, 4, 0, 20]);
            let pcapng = [&section[..], &interface, &packet, &packet].concat();
            for words in [pcap(PCAP[0]), pcap(PCAP[1]), pcapng] {
                all.push(words.into_iter().flat_map(bytes).collect());
            }
        }
        all
    }

    fn count(bytes: &[u8]) -> Result<usize, String> {
        count_in(io::Cursor::new(bytes), bytes.len() as u64).map_err(|error| error.to_string())
    }

    #[test]
    fn every_format_and_byte_order_is_counted() {
        assert!(captures(1).iter().all(|bytes| count(bytes) == Ok(2)));
    }

    #[test]
    fn another_link_type_is_named() {
        for bytes in captures(113) {
            assert!(count(&bytes).unwrap_err().starts_with("its link type is 113, not Ethernet"));
        }
    }

    #[test]
    fn a_file_cut_within_a_packet_says_how_many_are_whole() {
        for bytes in captures(1) {
            for lost in 1..20 {
                let error = count(&bytes[..bytes.len() - lost]).unwrap_err();
                assert!(error.contains("cut off or damaged after 1 packets"), "{error}");
            }
        }
    }
}
