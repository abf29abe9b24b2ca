//! Payment cards: an issuer's prefix and length, a grouping that cards have, and Luhn's check.

use std::ops::{Range, RangeInclusive};

use super::{
    census::{Census, Shape},
    cue::{Cue, Cues},
    digits::{
        byte_at, byte_before, count_digits, is_binary_limit, is_joined_after, is_joined_before,
        is_series, number_after, number_before, separator, value_of,
    },
};

const LENGTHS: RangeInclusive<usize> = 12..=19;

/// Digits that are written as a card's are.
#[derive(Clone, Copy, Default)]
struct Number {
    digits: [u8; 19],
    length: usize,
    end: usize,
    /// Zero if it is not in groups.
    separator: u8,
}

/// Where the card that starts at `at` ends. What stands before `floor` has been replaced.
pub fn find(
    text: &[u8],
    at: usize,
    floor: usize,
    cues: &mut Cues,
    census: &Census,
) -> Option<usize> {
    let first = count_digits(text, at);
    if (first != 4 && !LENGTHS.contains(&first)) || is_joined_before(text, at) {
        return None;
    }
    let before = if first == 4 { number_before(text, at, floor) } else { None };
    let follows_its_like = before.as_ref().is_some_and(|before| before.len() == 4);
    if follows_its_like && byte_at(text, at + 4) == b' ' {
        return None;
    }
    // Asked before the check, so that a cue passes along a list of ids.
    if first != 4 && cues.of(at, at + first) == Cue::Other {
        return None;
    }
    let number = Number::read(text, at)?;
    let is_card = match cues.of(at, number.end) {
        Cue::Card => true,
        Cue::Other => false,
        _ if !number.has_issuer() => false,
        _ if number.separator == b' ' => {
            let groups =
                [0, 4, 8, 12].map(|at| number.digits().get(at..at + 4).map_or(0, value_of));
            !is_in_a_row(text, before, number.end, floor)
                && !is_series(&groups)
                && !census.is_ordinary(Shape::Groups(4))
        }
        _ if number.separator != 0 => true,
        _ => {
            !matches!(byte_before(text, at, 1), b'/' | b'#' | b'$')
                && !is_binary_limit(value_of(number.digits()))
                && !census.is_ordinary(Shape::Digits(number.length))
        }
    };
    is_card.then_some(number.end)
}

pub fn passes_check(text: &[u8], at: usize) -> bool {
    Number::read(text, at).is_some()
}

/// Whether more numbers stand beside it than an index, an expiry date or a second card would explain.
fn is_in_a_row(text: &[u8], before: Option<Range<usize>>, end: usize, floor: usize) -> bool {
    let goes_on = |next: Range<usize>| {
        let has_more = before.is_some() || number_after(text, next.end).is_some();
        (next.len() == 4 || (next.len() > 2 && has_more)) && !passes_check(text, next.start)
    };
    number_after(text, end).is_some_and(goes_on)
        || before.is_some_and(|before| number_before(text, before.start, floor).is_some())
}

impl Number {
    /// Only one that passes Luhn's check.
    fn read(text: &[u8], at: usize) -> Option<Self> {
        let passes = |number: &Self| number.passes() && !is_joined_after(text, number.end);
        let first = count_digits(text, at);
        let mut number = Self::first_group(text, at, first)?;
        if first == 4 {
            // American Express and Diners Club have 4, 6, and 4 or 5. All others are in fours.
            if number.extend(text, 4..=4) {
                number.extend(text, 4..=4).then(|| number.extend(text, 1..=4))?;
            } else if !(number.extend(text, 6..=6) && number.extend(text, 4..=5)) {
                return None;
            }
            // Three more digits may be the end of a long card, or a short one's security code.
            let mut long = number;
            if number.length == 16 && long.extend(text, 3..=3) && passes(&long) {
                return Some(long);
            }
        }
        Some(number).filter(passes)
    }

    fn first_group(text: &[u8], at: usize, length: usize) -> Option<Self> {
        let mut number = Self { length, end: at + length, ..Self::default() };
        number.digits.get_mut(..length)?.copy_from_slice(&text[at..number.end]);
        Some(number)
    }

    /// Takes in the next group, if it has the same separator and one of these sizes.
    fn extend(&mut self, text: &[u8], sizes: RangeInclusive<usize>) -> bool {
        let Some((kind, width)) = separator(&text[self.end..]) else {
            return false;
        };
        let start = self.end + width;
        let size = count_digits(text, start);
        let fits = kind != b'/' && [0, kind].contains(&self.separator) && sizes.contains(&size);
        if fits {
            self.digits[self.length..][..size].copy_from_slice(&text[start..start + size]);
            (self.separator, self.length, self.end) = (kind, self.length + size, start + size);
        }
        fits
    }

    fn digits(&self) -> &[u8] {
        &self.digits[..self.length]
    }

    fn passes(&self) -> bool {
        const DOUBLED: [u8; 10] = [0, 2, 4, 6, 8, 1, 3, 5, 7, 9];
        let weigh = |(place, digit): (usize, &u8)| {
            if place % 2 == 1 { DOUBLED[usize::from(digit - b'0')] } else { digit - b'0' }
        };
        // A timestamp has as many digits, and starts with a 1. So do JCB's oldest cards.
        (self.digits[0] >= b'2' || (self.length == 15 && self.digits.starts_with(b"1800")))
            && LENGTHS.contains(&self.length)
            && self.digits().iter().rev().enumerate().map(weigh).sum::<u8>() % 10 == 0
    }

    /// Without separators, 13 digits are more often a barcode, and 19 an id.
    fn has_issuer(&self) -> bool {
        let (length, is_long) = (self.length, self.length == 19 && self.separator != 0);
        match value_of(&self.digits[..4]) {
            // American Express, then Diners Club.
            3400..=3499 | 3700..=3799 => length == 15,
            3000..=3059 | 3600..=3699 | 3800..=3999 => length == 14 || length == 16,
            // Mastercard and Mir.
            5100..=5599 | 2221..=2720 | 2200..=2204 => length == 16,
            // Visa and JCB, then Maestro, Discover, UnionPay, RuPay and national schemes.
            4000..=4999 => length == 16 || is_long || (length == 13 && self.separator == b'-'),
            3500..=3599 => length == 16 || is_long,
            5000..=5099 | 5600..=5899 | 6000..=6799 => length == 16 || is_long,
            _ => false,
        }
    }
}
