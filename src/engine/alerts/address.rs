//! Where a webhook may point.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use oktacast_formats::Fault;
use url::{Host, Url};

const LONGEST: usize = 2000;
/// Where some clouds answer a machine's own credentials. The others do that on a link-local address.
const METADATA: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::new(100, 100, 100, 200)),
    IpAddr::V6(Ipv6Addr::new(0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x254)),
];

/// Loopback and private addresses are allowed, since that is where home automation runs.
pub fn is_allowed(address: IpAddr) -> bool {
    let is_special =
        address.is_unspecified() || address.is_multicast() || METADATA.contains(&address);
    !is_special
        && match address {
            IpAddr::V4(own) => !own.is_link_local() && !own.is_broadcast(),
            IpAddr::V6(own) => {
                !own.is_unicast_link_local()
                    && embedded(own).is_none_or(|inner| is_allowed(inner.into()))
            }
        }
}

/// The IPv4 address that an IPv6 address stands for: mapped, compatible, through NAT64 or through 6to4.
fn embedded(address: Ipv6Addr) -> Option<Ipv4Addr> {
    let joined = |high: u16, low: u16| Ipv4Addr::from(u32::from(high) << 16 | u32::from(low));
    match address.segments() {
        [0x64, 0xff9b, .., high, low] | [0x2002, high, low, ..] => Some(joined(high, low)),
        _ => address.to_ipv4(),
    }
}

/// In its normal form, in which an address has one spelling. A fault never repeats the URL.
pub fn checked(text: &str) -> Result<Url, Box<Fault>> {
    let refusal = |cause: String| {
        Fault::new(cause, "give a URL like https://example.org/hook").in_field("url")
    };
    let url = Url::parse(text.trim()).map_err(|error| refusal(format!("it is no URL: {error}")))?;
    let address = match url.host() {
        Some(Host::Ipv4(address)) => Some(address.into()),
        Some(Host::Ipv6(address)) => Some(address.into()),
        _ => None,
    };
    if !["http", "https"].contains(&url.scheme()) {
        Err(refusal("it is not an http or https URL".into()))
    } else if url.as_str().len() > LONGEST || url.as_str().parse::<ureq::http::Uri>().is_err() {
        Err(refusal(format!("it has over {LONGEST} characters, or one that must be escaped")))
    } else if address.is_some_and(|address| !is_allowed(address)) {
        Err(refusal(REFUSED.into()))
    } else {
        Ok(url)
    }
}

pub const REFUSED: &str = "it is a link-local or other special address, to which nothing is sent";

/// Its scheme, host and port. The user, the path and the query often hold a secret.
pub fn origin(url: &str) -> String {
    Url::parse(url).map(|url| url.origin().ascii_serialization()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn link_local_addresses_are_refused_in_every_spelling() {
        let hosts = [
            "169.254.169.254",
            "169.254.0.1:8080",
            "0xA9FEA9FE",
            "2852039166",
            "0251.0376.0251.0376",
            "[fe80::1]",
            "[febf::1]",
            "[::ffff:169.254.169.254]",
            "[::169.254.169.254]",
            "[64:ff9b::a9fe:a9fe]",
            "[2002:a9fe:a9fe::]",
            "[fd00:ec2::254]",
            "100.100.100.200",
            "0.0.0.0",
            "[::]",
            "224.0.0.1",
            "255.255.255.255",
            "example.org@169.254.169.254",
        ];
        for host in hosts {
            assert_eq!(checked(&format!("http://{host}/")).unwrap_err().cause, REFUSED, "{host}");
        }
        for host in [
            "127.0.0.1:8123",
            "[::1]",
            "192.168.1.20",
            "10.0.0.1",
            "169.253.1.1",
            "[2001:db8::1]",
            "example.org",
        ] {
            assert!(checked(&format!("https://{host}/")).is_ok(), "{host}");
        }
    }

    #[test]
    fn neither_a_fault_nor_the_origin_has_a_secret() {
        for url in ["ftp://example.org/secret", "secret", "file:///secret", "http://user:secret@/"]
        {
            assert!(!checked(url).unwrap_err().to_string().contains("secret"), "{url}");
        }
        assert_eq!(
            origin("https://user:secret@example.org:8443/secret?token=secret"),
            "https://example.org:8443"
        );
    }
}
