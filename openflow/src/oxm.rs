//! Matches, and the OXM entries that they and set-field are made of.

use flow::{Field, FieldMatch, Match};

use crate::error::BadMatch;
use crate::wire::{EXPERIMENTER, Reader, Result, Wire, Writer};

/// The class of OpenFlow's own fields.
const BASIC: u16 = 0x8000;

/// The match type that holds OXM entries.
const OXM_MATCH: u16 = 1;

/// The start of an OXM entry: class, field number, mask bit and length.
#[derive(Clone, Copy)]
pub(crate) struct OxmHeader(pub u32);

impl OxmHeader {
    pub fn new(field: Field, masked: bool) -> Self {
        let (number, masked) = (field as u32, u32::from(masked));
        Self(
            u32::from(BASIC) << 16
                | number << 9
                | masked << 8
                | (field.wire_len() as u32) << masked,
        )
    }

    /// The field, if it is one of OpenFlow 1.3's.
    pub fn field(self) -> Option<Field> {
        Field::from_oxm((self.0 >> 9) as u8 & 0x7f).filter(|_| self.class() == BASIC)
    }

    pub fn is_masked(self) -> bool {
        self.0 >> 8 & 1 == 1
    }

    /// Whether an experimenter id follows.
    pub fn is_experimenter(self) -> bool {
        self.class() == EXPERIMENTER
    }

    fn class(self) -> u16 {
        (self.0 >> 16) as u16
    }
}

/// An OXM entry whose length has been checked against its container, and nothing more.
pub(crate) struct Oxm<'a> {
    pub header: OxmHeader,
    payload: &'a [u8],
}

impl<'a> Oxm<'a> {
    #[inline]
    pub fn read(r: &mut Reader<'a>) -> Result<Self> {
        let header = OxmHeader(r.get()?);
        Ok(Self { header, payload: r.take(usize::from(header.0 as u8))? })
    }

    /// The entry as a condition on `field`, unless its length is wrong for that field.
    #[inline]
    pub fn condition(&self, field: Field) -> Option<FieldMatch> {
        let masked = self.header.is_masked();
        let width = self.payload.len() >> u8::from(masked);
        // Peers disagree on whether the fields of 20 and 24 bits take three bytes or four.
        let fits =
            width == field.wire_len() || matches!((field.spec().bits, width), (17..=24, 3 | 4));
        if !fits || width << u8::from(masked) != self.payload.len() {
            return None;
        }
        let (value, mask) = self.payload.split_at(width);
        let mask = if masked { number(mask) } else { field.full_mask() };
        Some(FieldMatch { field, value: number(value), mask })
    }
}

#[inline]
fn number(bytes: &[u8]) -> u128 {
    match *bytes {
        [a] => a.into(),
        [a, b] => u16::from_be_bytes([a, b]).into(),
        [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
        _ => bytes.iter().fold(0, |number, &byte| number << 8 | u128::from(byte)),
    }
}

impl Wire for FieldMatch {
    #[inline]
    fn read(r: &mut Reader) -> Result<Self> {
        let oxm = Oxm::read(r)?;
        let field = oxm.header.field().ok_or(BadMatch::BadField)?;
        Ok(oxm.condition(field).ok_or(BadMatch::BadLen)?)
    }

    fn write(&self, w: &mut Writer) {
        let unused = size_of::<u128>() - self.field.wire_len();
        w.put(&OxmHeader::new(self.field, !self.is_exact()).0);
        w.bytes(&self.value.to_be_bytes()[unused..]);
        if !self.is_exact() {
            w.bytes(&self.mask.to_be_bytes()[unused..]);
        }
    }
}

/// Takes a match, and returns the reader of its entries.
#[inline]
pub(crate) fn read_entries<'a>(r: &mut Reader<'a>) -> Result<Reader<'a>> {
    // Even an empty match has eight bytes, which count as a fixed part of the message.
    r.clone().skip(8)?;
    r.blaming(BadMatch::BadLen, |r| {
        // The type comes first, because the length of another type means something else.
        if r.clone().get::<u16>()? != OXM_MATCH {
            return Err(BadMatch::BadType.into());
        }
        Ok(r.property()?.1)
    })
}

/// Appends a match of these conditions.
pub(crate) fn write_entries(conditions: impl Iterator<Item = FieldMatch>, w: &mut Writer) {
    w.property(OXM_MATCH, |w| conditions.for_each(|condition| w.put(&condition)));
}

impl Wire for Match {
    fn read(r: &mut Reader) -> Result<Self> {
        let mut entries = read_entries(r)?;
        let mut malformed = None;
        let conditions = std::iter::from_fn(|| {
            let entry = (!entries.is_empty()).then(|| entries.get::<FieldMatch>())?;
            entry.map_err(|error| malformed = Some(error)).ok()
        });
        // An empty mask is a wildcard, even on a field that takes no other mask.
        let matches = Match::new(conditions.filter(|entry| entry.mask != 0 || entry.value != 0));
        malformed.map_or_else(|| Ok(matches?), Err)
    }

    fn write(&self, w: &mut Writer) {
        write_entries(self.fields(), w);
    }
}
