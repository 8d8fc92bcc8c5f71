//! Tells a misspelt name from one that is merely unknown.

/// The known name that `written` is a near miss of. A name that is known is no miss.
///
/// Case and punctuation are free, and beyond them one slip in four letters is allowed.
pub fn meant<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let letters = |name: &str| name.to_lowercase().replace(|it: char| !it.is_alphanumeric(), "");
    let (given, mut near) = (letters(written), Vec::new());
    for name in known {
        if name == written {
            return None;
        }
        let wanted = letters(name);
        let allowed = wanted.len() / 4;
        if given.chars().count().abs_diff(wanted.len()) <= allowed {
            let slips = strsim::osa_distance(&given, &wanted);
            near.extend((slips <= allowed).then_some((slips, name)));
        }
    }
    near.into_iter().min().map(|(_, name)| name)
}

/// The known name that is most like `written`, however little that is.
pub fn nearest<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Comparing costs the product of the two lengths, and a guest chooses this one.
    let written = crate::model::text::clipped(written, 64).to_lowercase();
    known.into_iter().min_by_key(|name| (strsim::osa_distance(&written, name), *name))
}
