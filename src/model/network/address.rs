//! Tells addresses on the public internet from all others.

use ipnet::{Ipv4Net, Ipv6Net};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

const fn v4(first: [u8; 4], bits: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::from_octets(first), bits)
}

const fn v6([a, b]: [u16; 2], bits: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), bits)
}

const NON_PUBLIC_V4: [(Ipv4Net, &str); 16] = [
    // Linux connects to itself when given 0.0.0.0.
    (v4([0, 0, 0, 0], 8), "unspecified"),
    (v4([10, 0, 0, 0], 8), "private"),
    // Carriers' NAT, which clouds and VPNs use too.
    (v4([100, 64, 0, 0], 10), "private"),
    (v4([127, 0, 0, 0], 8), "loopback"),
    // Azure's agent endpoint looks public, but is served from within the machine's own host.
    (v4([168, 63, 129, 16], 32), "private"),
    (v4([169, 254, 0, 0], 16), "link-local"),
    (v4([172, 16, 0, 0], 12), "private"),
    (v4([192, 0, 0, 0], 24), "reserved"),
    (v4([192, 0, 2, 0], 24), "reserved"),
    (v4([192, 88, 99, 0], 24), "reserved"),
    (v4([192, 168, 0, 0], 16), "private"),
    (v4([198, 18, 0, 0], 15), "reserved"),
    (v4([198, 51, 100, 0], 24), "reserved"),
    (v4([203, 0, 113, 0], 24), "reserved"),
    (v4([224, 0, 0, 0], 4), "multicast"),
    (v4([240, 0, 0, 0], 4), "reserved"),
];

/// The only part of IPv6 from which public addresses are handed out.
const GLOBAL_V6: Ipv6Net = v6([0x2000, 0], 3);
/// Within that part: Teredo and other protocols' own, and two ranges for documentation.
const RESERVED_V6: [Ipv6Net; 3] =
    [v6([0x2001, 0], 23), v6([0x2001, 0xdb8], 32), v6([0x3fff, 0], 20)];

/// Why an address is not public, in a word such as "loopback". `None` means that it is public.
pub fn non_public_kind(address: IpAddr) -> Option<&'static str> {
    match address {
        IpAddr::V4(address) => kind_of_v4(address),
        IpAddr::V6(address) => kind_of_v6(address),
    }
}

fn kind_of_v4(address: Ipv4Addr) -> Option<&'static str> {
    NON_PUBLIC_V4.iter().find(|(range, _)| range.contains(&address)).map(|(_, kind)| *kind)
}

fn kind_of_v6(address: Ipv6Addr) -> Option<&'static str> {
    let inner = |high: u16, low: u16| kind_of_v4((u32::from(high) << 16 | u32::from(low)).into());
    // Several forms carry an IPv4 address, and that is where their packets end up.
    match address.segments() {
        // IPv4-mapped, and NAT64's well-known prefix.
        [0, 0, 0, 0, 0, 0xffff, high, low] | [0x64, 0xff9b, 0, 0, 0, 0, high, low] => {
            inner(high, low)
        }
        _ if address.is_loopback() => Some("loopback"),
        _ if address.is_unspecified() => Some("unspecified"),
        _ if address.is_unique_local() => Some("private"),
        _ if address.is_unicast_link_local() => Some("link-local"),
        _ if address.is_multicast() => Some("multicast"),
        _ if !GLOBAL_V6.contains(&address) => Some("reserved"),
        _ if RESERVED_V6.iter().any(|range| range.contains(&address)) => Some("reserved"),
        // 6to4.
        [0x2002, high, low, ..] if inner(high, low).is_some() => inner(high, low),
        // An ISATAP tunnel's end, under any prefix.
        [.., 0 | 0x200, 0x5efe, high, low] => inner(high, low),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all_are(kind: Option<&str>, addresses: &str) {
        for address in addresses.split_whitespace() {
            assert_eq!(non_public_kind(address.parse().unwrap()), kind, "{address}");
        }
    }

    #[test]
    fn each_range_holds_to_its_ends_and_no_further() {
        all_are(Some("unspecified"), "0.0.0.0 0.255.255.255 ::");
        all_are(Some("loopback"), "127.0.0.1 127.255.255.255 ::1");
        all_are(Some("link-local"), "169.254.0.0 169.254.169.254 fe80::1 febf::1");
        all_are(Some("multicast"), "224.0.0.1 239.255.255.255 ff02::1 ff0e::1");
        all_are(
            Some("private"),
            "10.0.0.0 10.255.255.255 172.16.0.0 172.31.255.255 192.168.0.0 192.168.255.255
             100.64.0.0 100.127.255.255 168.63.129.16 fc00::1 fd00:ec2::254",
        );
        all_are(
            Some("reserved"),
            "192.0.0.192 192.0.2.1 192.88.99.1 198.18.0.0 198.19.255.255 198.51.100.1 203.0.113.1
             240.0.0.0 255.255.255.255 fec0::1 100::1 2001:db8::1 2001:1ff::1 3fff::1 5f00::1",
        );
        all_are(
            None,
            "1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0
             169.253.255.255 169.255.0.0 172.15.255.255 172.32.0.0 192.167.255.255 192.169.0.0
             198.17.255.255 198.20.0.0 223.255.255.255 2001:200::1 2606:4700::1 2a00::1",
        );
    }

    #[test]
    fn an_ipv4_address_within_ipv6_is_judged_as_itself() {
        all_are(
            Some("loopback"),
            "::ffff:127.0.0.1 ::ffff:7f00:1 64:ff9b::127.0.0.1 2002:7f00:1::",
        );
        all_are(Some("link-local"), "::ffff:169.254.169.254 64:ff9b::a9fe:a9fe 2002:a9fe:a9fe::1");
        all_are(Some("private"), "2a00::5efe:10.0.0.1 2002:101:101::200:5efe:10.0.0.1");
        all_are(None, "::ffff:1.1.1.1 64:ff9b::1.1.1.1 2002:101:101::1 2a00::5efe:1.1.1.1");
    }

    #[test]
    fn forms_that_only_the_local_network_can_interpret_are_not_public() {
        // IPv4-compatible, IPv4-translated, NAT64's prefix for local use, and Teredo.
        all_are(
            Some("reserved"),
            "::1.1.1.1 ::ffff:0:1.1.1.1 64:ff9b:1::1.1.1.1 2001:0:101:101::1",
        );
    }
}
