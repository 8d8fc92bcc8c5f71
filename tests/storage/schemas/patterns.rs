//! Each verdict here is the one that JavaScript's `RegExp` gives.

use super::{judges, verdicts};
use crate::{operating::installing::refuses, support::*};

/// Requires these verdicts of the pattern on strings, and on the names of members.
async fn matches(cases: &[(&str, &[&str], &[&str])]) {
    let first = Ext::new(&Db::sqlite(), Door::Library).await;
    for (pattern, fits, fails) in cases {
        let schema = json!({
            "$schema": "http://json-schema.org/draft-07/schema#", "pattern": pattern,
            "patternProperties": {*pattern: true}, "additionalProperties": false,
        });
        let both =
            |texts: &[&str]| texts.iter().flat_map(|it| [json!(it), json!({*it: 1})]).collect();
        verdicts(&first.neighbour(&Folder::with_schema(schema)).await, both(fits), both(fails))
            .await;
    }
}

#[tokio::test]
async fn look_around_works() {
    matches(&[
        ("^(?!x)", &["", "ax"], &["xa"]),
        (r"^(?=.*\d)(?=.*[a-z]).{4,8}$", &["abc1", "1😀😀a"], &["abcd", "a1", "abcdefgh1"]),
        (r"(?<!\.tmp)$", &["a.txt"], &["a.tmp"]),
        (r"(?<=^a+)b", &["aab"], &["b", "cab"]),
        ("^((?!ab).)*$", &["", "ba", "a b"], &["cabc"]),
        ("^(?=a(?!b(?<=ab)))", &["ac"], &["ab", "c"]),
        ("^(?:(?!b)[a-c]){2,}$", &["ac", "aca"], &["a", "ab"]),
    ])
    .await;
}

#[tokio::test]
async fn a_pattern_means_what_it_does_in_javascript() {
    matches(&[
        (r"^[\w-.]+$", &["a-b.c"], &["a,b", "é"]),
        (r"^\<a\>$", &["<a>"], &["a"]),
        (r"\ba\b", &["éaé", "a"], &["ba", "a_"]),
        (r"a\B", &["ab"], &["aé", "a"]),
        ("^a{$|^b{,2}$|^]$", &["a{", "b{,2}", "]"], &["a", "bb"]),
        ("^[^]$|[]", &["\n"], &["", "ab"]),
        ("^[[:alpha:]]$", &["a]", "[]"], &["b"]),
        ("^[a&&b~~]$", &["&", "~"], &["c"]),
        (r"^\Aa\z$", &["Aaz"], &["a"]),
        (r"^\cJ\0\101\x41[\b]\8$", &["\n\0AA\u{8}8"], &["A"]),
        (r"^\uD83D\uDE00\u{1F600}.$", &["😀😀😀"], &["😀😀\r"]),
        (r"^\d\s\S$", &["1\u{feff}\u{85}"], &["٣ a"]),
        (r"^[\p{L} ]{1,255}$", &["é ж"], &["1"]),
        ("^(?<word>a)(?i:b)c$", &["aBc"], &["aBC"]),
        ("(?m:^b$)", &["a\nb\r"], &["ab"]),
    ])
    .await;
}

#[tokio::test]
async fn patterns_on_names_work_with_the_keywords_around_them() {
    let schema = json!({
        "allOf": [{"patternProperties": {"^(?!x)": {"type": "integer"}}}],
        "patternProperties": {r"^x\d": {"minimum": 1}, "^x[0-9]": {"maximum": 2}},
        "properties": {
            "x": {"$ref": "#/patternProperties/^x[0-9]"}, "xs": {"const": {"pattern": "("}},
        },
        "unevaluatedProperties": false,
    });
    let fits = json!([{"a": 1, "x1": 1}, {"x": 0}, {"xs": {"pattern": "("}}, {"a.": 1}]);
    let fails = json!([{"a": "1"}, {"xa": 1}, {"x1": 0}, {"x1": 3}, {"x": 3}]);
    judges(&Folder::with_schema(schema), fits, fails).await;
}

#[tokio::test]
async fn messages_show_the_pattern_as_it_was_written() {
    let ext =
        Ext::of(&Db::sqlite(), Door::Library, &Folder::with_schema(json!({"pattern": "^(?!x)"})))
            .await;
    mentions(ext.put("k", "x").await, &["does not match", "^(?!x)"]);
    for (pattern, cause) in
        [("(a", "not closed"), ("[b-a]", "out of order"), ("a++", "nothing to repeat")]
    {
        let schema = json!({"patternProperties": {"^k.": {"pattern": pattern}}});
        refuses(Folder::with_schema(schema), &["/patternProperties/^k.", pattern, cause]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn look_around_is_bounded_over_the_whole_value() {
    let db = Db::sqlite();
    let of = async |schema| Ext::of(&db, Door::Library, &Folder::with_schema(schema)).await;
    // A matcher that backtracks would never finish these.
    let (trap, bait) = ("^(?=(a+)+$)(?:(?=a*$)a|a)*$", "a".repeat(60_000));
    let strings = of(json!({"pattern": trap})).await;
    verdicts(&strings, json!([bait]), json!([format!("{bait}!")])).await;
    let names = of(json!({"patternProperties": {trap: false}})).await;
    verdicts(&names, json!([{format!("{bait}!"): 1}]), json!([{&bait[..999]: 1}])).await;

    let (heavy, word) = ("(?=(a{1,50}){1,50})", "a".repeat(50));
    let lists = of(json!({"items": {"pattern": heavy}, "patternProperties": {heavy: true}})).await;
    ok(lists.put("k", json!([word])).await);
    let members: Value = (0..1000).map(|n| (format!("{word}{n}"), json!(1))).collect();
    for value in [json!(vec![&word; 1000]), json!(vec![""; 20_000]), members] {
        mentions(lists.put("k", value).await, &["VALIDATION_FAILED", "too costly"]);
    }
    for pattern in
        ["(?=((a{999}){999}){999})".into(), "((){9999}){9999}".into(), r"\p{L}".repeat(9999)]
    {
        refuses(Folder::with_schema(json!({"pattern": pattern})), &["too costly"]).await;
    }
    refuses(Folder::with_schema(json!({"pattern": "(?=".repeat(99_999)})), &["nested"]).await;
}
