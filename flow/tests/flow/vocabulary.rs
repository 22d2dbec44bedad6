use flow::{
    Field, FieldMatch, Key, Keys, Match, MatchError, Prerequisite, Rank, RuleId, Ternary, WordSet,
};
use proptest::prelude::*;

use crate::frames;

/// The values that `field`'s prerequisites, direct or not, ask of other fields.
fn demands(field: Field) -> Vec<(Field, &'static [u16])> {
    match field.spec().prerequisite {
        Prerequisite::Is(other, values) => [demands(other), vec![(other, values)]].concat(),
        _ => Vec::new(),
    }
}

fn exclude_each_other(a: Field, b: Field) -> bool {
    demands(a).into_iter().any(|(field, ours)| {
        let disjoint = |theirs: &[u16]| ours.iter().all(|value| !theirs.contains(value));
        demands(b).into_iter().any(|(other, theirs)| other == field && disjoint(theirs))
    })
}

fn bits_of(field: Field) -> Key {
    let mut key = Key::default();
    key.set(field, u128::MAX);
    key
}

#[test]
fn fields_share_bits_only_if_no_packet_has_both() {
    for (i, a) in Field::ALL.into_iter().enumerate() {
        for &b in &Field::ALL[..i] {
            let clash = bits_of(a).get(b) != 0;
            assert!(!clash || exclude_each_other(a, b), "{a} and {b} share bits");
        }
    }
}

#[test]
fn every_field_fits_its_words() {
    for field in Field::ALL {
        let key = bits_of(field);
        assert_eq!(key.get(field), field.full_mask(), "{field}");
        assert_eq!(key.0.iter().map(|word| word.count_ones()).sum::<u32>(), field.spec().bits);
    }
}

#[test]
fn fields_have_their_oxm_numbers_and_follow_their_prerequisites() {
    let known =
        [(0, Field::InPort), (13, Field::TcpSrc), (26, Field::Ipv6Src), (39, Field::Ipv6Exthdr)];
    for (number, field) in known {
        assert_eq!(Field::from_oxm(number), Some(field));
    }
    assert_eq!(Field::from_oxm(40), None);
    assert!(Field::ALL.iter().all(|&field| demands(field).iter().all(|&(other, _)| other < field)));
}

#[test]
fn a_faulty_match_is_refused_with_its_reason() {
    use Field::{EthType, IpProto, Metadata, TcpDst, VlanPcp, VlanVid};
    let exact = |field, value: u32| FieldMatch::exact(field, value);
    let outside = FieldMatch { field: Metadata, value: 3, mask: 1 };
    for (conditions, error) in [
        (vec![exact(EthType, 1), exact(EthType, 1)], MatchError::Duplicate(EthType)),
        (vec![exact(EthType, 0x1_0000)], MatchError::ValueTooWide(EthType)),
        (vec![FieldMatch::masked(EthType, 1u8, 1u8)], MatchError::NotMaskable(EthType)),
        (vec![outside], MatchError::ValueOutsideMask(Metadata)),
        (vec![exact(IpProto, 6)], MatchError::Prerequisite(IpProto)),
        (vec![exact(VlanVid, 0), exact(VlanPcp, 1)], MatchError::Prerequisite(VlanPcp)),
        (
            vec![exact(EthType, 0x0800), exact(IpProto, 17), exact(TcpDst, 80)],
            MatchError::Prerequisite(TcpDst),
        ),
    ] {
        assert_eq!(Match::new(conditions), Err(error));
    }
}

#[test]
fn a_condition_without_mask_bits_is_void() {
    let matches = Match::new([FieldMatch::masked(Field::Ipv4Src, 1u8, 0u8)]).unwrap();
    assert!(matches.is_any());
    assert_eq!(matches, Match::default());
}

#[test]
fn priority_outranks_id_and_the_lower_id_breaks_ties() {
    let rank = |priority, id| Rank { priority, id: RuleId(id) };
    assert!(rank(2, 9) > rank(1, 0));
    assert!(rank(1, 0) > rank(1, 9));
}

#[test]
fn a_word_set_lists_its_words_in_order() {
    assert_eq!(WordSet(0x8005).iter().collect::<Vec<_>>(), [0, 2, 15]);
    assert!(
        WordSet(0x8005).includes(WordSet(0x0005)) && !WordSet(0x0005).includes(WordSet(0x0003))
    );
}

/// The words of the small matches, which use two bits of each.
const SMALL_WORDS: [usize; 3] = [0, 7, 15];

fn small_matches() -> impl Strategy<Value = Match> {
    prop::array::uniform3((0..4u64, 0..4u64)).prop_map(|terms| {
        Match::from_words(
            SMALL_WORDS.into_iter().zip(terms.map(|(value, mask)| Ternary { value, mask })),
        )
    })
}

fn small_keys() -> impl Iterator<Item = Key> {
    (0..64).map(|bits| {
        let mut key = Key::default();
        for (i, word) in SMALL_WORDS.into_iter().enumerate() {
            key.0[word] = bits >> (2 * i) & 3;
        }
        key
    })
}

proptest! {
    #![proptest_config(crate::seeded(500))]

    #[test]
    fn overlaps_and_covers_agree_with_trying_every_key(a in small_matches(), b in small_matches()) {
        prop_assert_eq!(a.overlaps(&b), small_keys().any(|key| a.matches(&key) && b.matches(&key)));
        prop_assert_eq!(a.covers(&b), small_keys().all(|key| a.matches(&key) || !b.matches(&key)));
    }

    #[test]
    fn a_match_gives_back_its_conditions_and_heeds_each(model in frames::models()) {
        let conditions: Vec<_> = model.fields.iter().map(|(&f, &v)| FieldMatch::exact(f, v)).collect();
        let matches = Match::new(conditions.iter().rev().copied()).unwrap();
        prop_assert_eq!(matches.fields().collect::<Vec<_>>(), conditions);
        prop_assert!(matches.matches(&model.key()));
        for (&field, &value) in &model.fields {
            let mut key = model.key();
            key.set(field, value ^ 1 << (field.spec().bits - 1));
            prop_assert!(!matches.matches(&key), "{}", field);
        }
    }

    #[test]
    fn a_lane_gives_back_its_key(words: [u64; flow::WORDS], lane in 1..flow::BURST) {
        let mut keys = Keys::default();
        keys.set(lane, &Key(words));
        prop_assert_eq!([keys.get(lane - 1), keys.get(lane)], [Key::default(), Key(words)]);
    }
}

#[test]
fn a_path_flattens_to_its_applied_actions_and_then_its_action_set() {
    use flow::{Action, Edit, Instructions, MeterId, PortNo, TableId};
    let output = |port| Action::output(PortNo(port));
    let first = Instructions {
        write: vec![output(2)],
        goto: Some(TableId(1)),
        ..Instructions::apply([Action::Edit(Edit::DecNwTtl)])
    };
    let flattened = |last: Instructions| Instructions::flatten([&first, &last]);
    let after_ttl = |rest: &[Action]| Some([&[Action::Edit(Edit::DecNwTtl)], rest].concat());
    let nothing = Instructions::default;

    assert_eq!(flattened(Instructions::apply([output(3)])), after_ttl(&[output(3), output(2)]));
    assert_eq!(
        flattened(Instructions { write: vec![output(4)], ..nothing() }),
        after_ttl(&[output(4)])
    );
    assert_eq!(flattened(Instructions { clear: true, ..nothing() }), after_ttl(&[]));
    assert_eq!(flattened(Instructions { meter: Some(MeterId(1)), ..nothing() }), None);
    assert_eq!(flattened(Instructions::apply([Action::output(PortNo::CONTROLLER)])), None);
    assert_eq!(Instructions::flatten([&first]), None, "it goes on to another table");
}
