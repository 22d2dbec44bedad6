//! A device's `key=value` arguments, read exactly as DPDK's `rte_kvargs` reads them. A check that
//! saw other keys than the driver does would protect nothing.

/// Each of these starts a layer of DPDK's global device syntax, in which the name at the front no
/// longer chooses the driver.
pub(super) const LAYERS: [&str; 3] = ["/bus=", "/class=", "/driver="];

/// One argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Argument<'a> {
    /// As it was written.
    pub text: &'a str,
    pub key: &'a str,
    /// Empty if it has none.
    pub value: &'a str,
}

/// The arguments that follow the name in `devargs`.
pub(super) fn split(devargs: &str) -> impl Iterator<Item = Argument<'_>> {
    let list = devargs.split_once(',').map_or("", |(_, list)| list);
    // A comma inside brackets belongs to a list, as in `representor=[0,2]`.
    let mut is_in_list = false;
    let is_separator = move |letter| {
        is_in_list = letter == '[' || (is_in_list && letter != ']');
        letter == ',' && !is_in_list
    };
    list.split(is_separator).filter(|text| !text.is_empty()).map(parse)
}

/// Of `a=b=c`, DPDK forgets the `a`.
fn parse(text: &str) -> Argument<'_> {
    let (keys, value) = text.rsplit_once('=').unwrap_or((text, ""));
    let key = keys.rsplit_once('=').map_or(keys, |(_, last)| last);
    Argument { text, key, value }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_flags_and_repeated_signs_are_read_as_dpdk_reads_them() {
        let arguments = split("name,a=[1,2],,flag,x=iface=/etc/passwd");
        let pairs: Vec<_> = arguments.map(|argument| (argument.key, argument.value)).collect();
        assert_eq!(pairs, [("a", "[1,2]"), ("flag", ""), ("iface", "/etc/passwd")]);
    }
}
