//! Made-up files in the publishers' layouts, saved again in the ordinary ways.

use serde_json::json;

use super::*;

const OPTIONS: &str = "init_time=2024-03-25T00:00Z";

/// Each with the field that holds its cover, and that field's values. `~` stands for the separator, and `·` for the decimal mark.
fn tables() -> [(&'static str, &'static str, Value); 8] {
    [
        (
            "station~valid~lat~lon~metar\nXXX~2024-03-25 00:52~52·5~13·5~KXXX 250052Z 00000KT SCT020\n",
            "okta",
            json!([4]),
        ),
        (
            "99001~2024~03~25~12~00~AAXX 25124 99001 32688 52711=\n99001~2024~04~01~00~00~AAXX 01004 99001 32688 22711=\n",
            "okta",
            json!([5, 2]),
        ),
        ("XXXX~2024~03~25~12~00~METAR XXXX 251200Z 00000KT CAVOK=\n", "okta", json!([0])),
        (
            "Station_ID~Station_name~Year~Month~Day~Hour~Minute~Latitude~Longitude~sky_cover_1\nXXW1~Köln~2024~03~25~11~52~52·5~13·5~BKN:07\n",
            "okta",
            json!([7]),
        ),
        (
            "STATION~DATE~REPORT_TYPE~WND~GF1\n09900199999~2024-03-25 12:00~FM-12~~\"03,99,1,99\"\n",
            "okta",
            json!([3]),
        ),
        (
            "lat~lon~geo_id_wmo~name~validity_time~n\n44·8~-0·7~09999~Mérignac~2024-03-25 03:00~75\n",
            "okta",
            json!([6]),
        ),
        (
            "latitude~longitude~utc_offset_seconds~timezone\n52·5~13·5~3600~Europe/Berlin\n\n\
             time~temperature_2m (°C)~cloud_cover (%)~precipitation (mm)\n2024-03-25 14:00~3·5~70~0·5\n",
            "ctrl",
            json!([0.7]),
        ),
        (
            "location_id~latitude~longitude~utc_offset_seconds\n0~52·5~13·5~0\n\nlocation_id~time~cloud_cover (%)\n0~2024-03-25 13:45~5\n\n\
             location_id~time~cloud_cover (%)\n0~2024-03-25 14:00~40\n\nlocation_id~time~cloud_cover_mean (%)\n0~2024-03-25~9\n",
            "ctrl",
            json!([0.4]),
        ),
    ]
}

fn saved(table: &str, separator: &str, decimal: &str) -> String {
    table.replace('~', separator).replace('·', decimal)
}

pub fn samples() -> impl Iterator<Item = Vec<u8>> {
    tables().into_iter().map(|(table, ..)| saved(table, ",", ".").into())
}

#[test]
fn each_gives_the_clean_result() {
    for (table, field, values) in tables() {
        let clean = saved(table, ",", ".");
        let expected = read(OPTIONS, &clean).0;
        assert_eq!(column(&expected, field), values, "{clean}");
        let texts = [
            saved(table, ";", ",").replace("2024-03-25", "25.03.2024"),
            saved(table, "\t", ".").replace('\n', "\r\n"),
            saved(table, "|", "."),
            clean
                .replace("2024-03-25", "3/25/2024")
                .replace(",09", ",9")
                .replace("\n09", "\n9")
                .replace(",03,", ",3,"),
            clean.replace('\n', "\n\n,,,\n"),
            clean.replace('\n', ",,\n"),
            format!("\u{feff}Cloud, as downloaded\n\n{}", clean.trim_end()),
        ];
        let bytes = [
            format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            encoding_rs::WINDOWS_1252.encode(&clean).0.into(),
            bzip2(clean.as_bytes()),
        ];
        for variant in texts.map(String::into_bytes).into_iter().chain(bytes) {
            let read = read_all(Subject::Anything, OPTIONS, &variant)
                .map(|(records, _)| records)
                .map_err(|error| error.to_string());
            assert_eq!(read.as_ref(), Ok(&expected), "{}", String::from_utf8_lossy(&variant));
        }
        for recased in [clean.to_uppercase(), clean.to_lowercase()] {
            let records = read(OPTIONS, &recased).0;
            assert_eq!(
                [field, "valid_time"].map(|field| column(&records, field)),
                [field, "valid_time"].map(|field| column(&expected, field)),
                "{recased}"
            );
        }
    }
}
