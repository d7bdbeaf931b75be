//! Kinds of file that are known and not read, so that the error can say what to do.

use crate::Fault;

const KINDS: [(&[u8], &str, &str); 9] = [
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "save the sheet as CSV"),
    (b"CDF\x01", "NetCDF", "export the stations' values as CSV or Parquet"),
    (b"CDF\x02", "NetCDF", "export the stations' values as CSV or Parquet"),
    (b"\x89HDF", "NetCDF or HDF5", "export the stations' values as CSV or Parquet"),
    (b"BUFR", "BUFR", "export the cloud cover as CSV, or send SYNOP text"),
    (b"BZh", "packed with bzip2", "unpack it, or use gzip or zip"),
    (b"\xfd7zXZ", "packed with xz", "unpack it, or use gzip or zip"),
    (b"\x28\xb5\x2f\xfd", "packed with zstd", "unpack it, or use gzip or zip"),
    (b"\xff\xfe\x00\x00", "in UTF-32", "save it as UTF-8"),
];

pub fn refuse(start: &[u8]) -> Result<(), Box<Fault>> {
    match KINDS.iter().find(|(magic, ..)| start.starts_with(magic)) {
        Some((_, what, mend)) => {
            Err(Fault::new(format!("the file is {what}, which is not read"), *mend))
        }
        None => Ok(()),
    }
}
