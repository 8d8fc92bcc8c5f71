//! Entries sort as their values do, and a query's range holds just the entries that it asks for.

use super::*;
use fastrand::Rng;
use std::cmp::Ordering;

/// A value whose derived order is the stated one. A number is so many millionths.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Scalar {
    Null,
    False,
    True,
    Number(i128),
    Text(String),
}

fn any_text(random: &mut Rng) -> String {
    let letters = ['\0', '\u{1}', '"', 'a', 'b', '\u{7f}', 'é', '\u{ffff}', '😀', char::MAX];
    (0..random.usize(..4)).map(|_| random.choice(letters).unwrap()).collect()
}

fn any_scalar(random: &mut Rng) -> Scalar {
    let near = random.choice([0, 1, 10, 100, 1 << 53, i64::MAX.into(), u64::MAX.into()]).unwrap();
    let sign = random.choice([-1, 1]).unwrap();
    match random.u8(..12) {
        0 => random.choice([Scalar::Null, Scalar::False, Scalar::True]).unwrap(),
        1..4 => Scalar::Number(sign * (near + random.i128(-2..3)) * 1_000_000),
        4..6 => Scalar::Number(
            sign * near * 1_000_000 + random.i128(-2..3) * 10_i128.pow(random.u32(..6)),
        ),
        6 => Scalar::Number(sign * (random.i128(0..1 << 100) >> random.u32(..100))),
        _ => Scalar::Text(any_text(random)),
    }
}

/// One of the many ways to write a value.
fn spell(random: &mut Rng, scalar: &Scalar) -> String {
    match scalar {
        Scalar::Null => "null".into(),
        Scalar::False => "false".into(),
        Scalar::True => "true".into(),
        Scalar::Text(text) if random.bool() => serde_json::json!(text).to_string(),
        Scalar::Text(text) => {
            format!(
                "\"{}\"",
                text.encode_utf16().map(|it| format!("\\u{it:04x}")).collect::<String>()
            )
        }
        &Scalar::Number(millionths) => {
            let sign = if millionths < 0 || (millionths == 0 && random.bool()) { "-" } else { "" };
            let (whole, part) = (millionths.abs() / 1_000_000, millionths.abs() % 1_000_000);
            match random.u8(..4) {
                0 if part == 0 => format!("{sign}{whole}"),
                0 | 1 => format!("{sign}{whole}.{part:06}"),
                2 => format!("{sign}{}E-6", millionths.abs()),
                _ => format!("{sign}0.{:040}00e+34", millionths.abs()),
            }
        }
    }
}

fn index(fields: &[&str]) -> StoredIndex {
    let fields = fields.iter().map(|it| it.to_string().try_into().unwrap()).collect();
    StoredIndex {
        id: 1,
        state: IndexState::Ready,
        declared: Index { name: "i".into(), fields, ..Index::default() },
    }
}

fn entry(fields: &[&str], value: &str) -> Result<Option<Vec<u8>>> {
    Ok(entries([&index(fields)], value)?.pop().map(|entry| entry.bytes))
}

fn entry_of_pair(random: &mut Rng, [first, second]: &[Scalar; 2]) -> Vec<u8> {
    let value = format!("[{},{}]", spell(random, first), spell(random, second));
    entry(&["/0", "/1"], &value).unwrap().unwrap()
}

#[test]
fn entries_sort_as_their_values_do() {
    let (random, mut ties) = (&mut Rng::with_seed(1), 0);
    for _ in 0..30_000 {
        let left = [any_scalar(random), any_scalar(random)];
        let right = left.clone().map(|it| if random.bool() { it } else { any_scalar(random) });
        let order = entry_of_pair(random, &left).cmp(&entry_of_pair(random, &right));
        assert_eq!(order, left.cmp(&right), "{left:?} and {right:?}");
        ties += usize::from(order == Ordering::Equal);
    }
    assert!(ties > 5000);
}

#[test]
fn a_range_holds_the_entries_that_meet_its_conditions() {
    let (random, declared, mut inside) = (&mut Rng::with_seed(2), index(&["/0", "/1"]).declared, 0);
    for _ in 0..30_000 {
        let values = [any_scalar(random), any_scalar(random)];
        let like = |random: &mut Rng, it: &Scalar| {
            if random.bool() { it.clone() } else { any_scalar(random) }
        };
        let equals: Vec<_> =
            values[..random.usize(..2)].iter().map(|it| like(random, it)).collect();
        let next = &values[equals.len()];
        let [from, to] = [(); 2].map(|()| random.bool().then(|| like(random, next)));
        let prefix = (random.u8(..3) == 0).then(|| any_text(random));
        let matches = values.starts_with(&equals)
            && from.iter().all(|from| next >= from)
            && to.iter().all(|to| next < to)
            && prefix
                .iter()
                .all(|prefix| matches!(next, Scalar::Text(it) if it.starts_with(prefix)));

        let is_backwards = from.iter().zip(&to).any(|(from, to)| from > to);
        let equals: Vec<_> = equals.iter().map(|it| spell(random, it)).collect();
        let [from, to] = [from, to].map(|bound| bound.map(|it| spell(random, &it)));
        let [from, to, prefix] = [&from, &to, &prefix].map(Option::as_deref);
        let range = Selection { equals: &equals, from, to, prefix }.range(&declared);
        assert_eq!(range.is_err(), is_backwards, "{from:?}, {to:?}");
        let Ok(range) = range else { continue };
        let is_inside = (range.from..range.until).contains(&entry_of_pair(random, &values));
        assert_eq!(is_inside, matches, "{values:?}: {equals:?}, {from:?}, {to:?}, {prefix:?}");
        inside += usize::from(matches);
    }
    assert!(inside > 5000);
}

#[test]
fn the_stored_bytes_never_change() {
    let value = r#"{"a":null,"b":true,"c":-12.5,"d":"a"}"#;
    let bytes = entry(&["/a", "/b", "/c", "/d"], value).unwrap().unwrap();
    assert_eq!(hex::encode(bytes), "0103047ffdf2ccff076200");
}

#[test]
fn what_an_index_cannot_hold_is_refused_unless_the_record_is_left_out() {
    let text = |bytes| format!("\"{}\"", "a".repeat(bytes));
    let ascending =
        ["-1e32000", "-1e-32000", "0e99999999999999999999", "1e-32000", "1e32000", &text(1022)];
    assert!(ascending.map(|it| entry(&[""], it).unwrap().unwrap()).is_sorted_by(|a, b| a < b));
    for unfit in
        ["1e40000", "-1e-40000", "1e99999999999999999999", "1.5E99999999999999999999", &text(1023)]
    {
        assert_eq!(entry(&[""], unfit).unwrap_err().details()["index"], "i");
        assert_eq!(entry(&["/0", "/1"], &format!("[{unfit},{{}}]")).unwrap(), None);
    }
}

#[test]
fn pointers_mean_what_the_standard_says() {
    let value = r#"{"a/b":1,"m~n":2,"":3,"list":[4,{"0":5}],"twice":0,"\u0074wice":6,"~1":7}"#;
    let found = ["/a~1b", "/m~0n", "/", "/list/0", "/list/1/0", "/twice", "/~01"];
    for (pointer, number) in found.into_iter().zip(1..) {
        assert_eq!(entry(&[pointer], value).unwrap(), entry(&[""], &number.to_string()).unwrap());
        assert_eq!(index(&[pointer]).declared.fields[0].to_string(), pointer);
    }
    for nothing in
        ["", "/list", "/list/1", "/list/00", "/list/+0", "/list/-", "/list/2", "/twice/0", "/A"]
    {
        assert_eq!(entry(&[nothing], value).unwrap(), None, "{nothing}");
    }
    for malformed in [
        "a",
        "#/a",
        "$.a",
        "/a~",
        "/~2",
        "/~~0",
        &"/a".repeat(17),
        &format!("/{}", "a".repeat(256)),
    ] {
        assert!(Pointer::try_from(malformed.to_owned()).is_err(), "{malformed}");
    }
}
