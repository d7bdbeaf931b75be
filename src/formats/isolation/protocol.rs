//! What parent and child say to each other over a socket. A frame is a length and a value.

use std::{
    fs::File,
    io::{self, IoSlice, IoSliceMut, Read, Write},
    mem::MaybeUninit,
    os::{fd::AsFd, unix::net::UnixStream},
};

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::limits::Limits;
use crate::{
    Fault, Input, ReadError, ReadOptions, Reading, Record, Refusal, RowLocation, Subject,
    bytes::input::Storage, records::summary::Unpublished,
};

const MAX_FRAME_BYTES: u32 = 256 << 20;

/// The parent's first frame.
#[derive(Serialize, Deserialize)]
pub struct Task {
    pub subject: Subject,
    pub options: ReadOptions,
    /// It is left out when the options are serialized.
    pub merge: bool,
    pub limits: Limits,
}

#[derive(Serialize, Deserialize)]
pub enum FromChild {
    /// The parent answers with [`send_input`].
    WantsInput,
    /// The parent answers with a list of stations.
    WantsStations,
    /// How far the latest input has been read.
    Position(u64),
    Record(RowLocation, Record),
    /// An [`Outcome`] in JSON, since replies leave out empty fields and postcard cannot.
    Done(String),
}

#[derive(Serialize, Deserialize)]
pub enum Outcome {
    Read(Box<Reading>, Unpublished),
    Refused(Vec<Fault>),
    TooLarge(Box<Fault>),
    Failed(String),
}

impl From<Result<Reading, ReadError>> for Outcome {
    fn from(result: Result<Reading, ReadError>) -> Self {
        match result {
            Ok(mut reading) => {
                let unpublished = reading.take_unpublished();
                Self::Read(Box::new(reading), unpublished)
            }
            Err(ReadError::Refused(Refusal(faults))) => Self::Refused(faults),
            Err(ReadError::TooLarge(fault)) => Self::TooLarge(fault),
            Err(ReadError::Failed(error)) => Self::Failed(format!("{error:#}")),
        }
    }
}

impl Outcome {
    pub fn into_result(self) -> Result<Reading, ReadError> {
        match self {
            Self::Read(reading, unpublished) => Ok(reading.with_unpublished(unpublished)),
            Self::Refused(faults) => Err(ReadError::Refused(Refusal(faults))),
            Self::TooLarge(fault) => Err(ReadError::TooLarge(fault)),
            Self::Failed(message) => Err(anyhow::Error::msg(message).into()),
        }
    }
}

/// Adds a frame to `frames`.
pub fn encode(value: &impl Serialize, frames: &mut Vec<u8>) -> io::Result<()> {
    let start = frames.len();
    frames.extend([0; 4]);
    *frames = postcard::to_extend(value, std::mem::take(frames)).map_err(io::Error::other)?;
    let length = u32::try_from(frames.len() - start - 4).map_err(io::Error::other)?;
    frames[start..start + 4].copy_from_slice(&length.to_le_bytes());
    Ok(())
}

pub fn send(mut socket: &UnixStream, value: &impl Serialize) -> io::Result<()> {
    let mut frame = Vec::new();
    encode(value, &mut frame)?;
    socket.write_all(&frame)
}

/// `buffer` saves an allocation for each frame.
pub fn receive<T: DeserializeOwned>(mut from: impl Read, buffer: &mut Vec<u8>) -> io::Result<T> {
    let mut length = [0; 4];
    from.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length);
    if length > MAX_FRAME_BYTES {
        return Err(io::Error::other("a frame is too long"));
    }
    buffer.resize(length as usize, 0);
    from.read_exact(buffer)?;
    postcard::from_bytes(buffer).map_err(io::Error::other)
}

#[derive(Serialize, Deserialize)]
struct InputHeader {
    name: Option<String>,
    size: u64,
    /// The content, if it is in memory. Otherwise a file descriptor follows the frame.
    bytes: Option<Vec<u8>>,
}

/// `None` says that there are no more.
pub fn send_input(socket: &UnixStream, input: Option<&Input>) -> io::Result<()> {
    let header = input.map(|input| InputHeader {
        name: input.name.clone(),
        size: input.size(),
        bytes: match &input.storage {
            Storage::Memory(bytes) => Some(bytes.to_vec()),
            Storage::File(_) => None,
        },
    });
    send(socket, &header)?;
    if let Some(Storage::File(file)) = input.map(|input| &input.storage) {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let (mut control, files) = (SendAncillaryBuffer::new(&mut space), [file.as_fd()]);
        control.push(SendAncillaryMessage::ScmRights(&files));
        sendmsg(socket, &[IoSlice::new(&[0])], &mut control, SendFlags::empty())?;
    }
    Ok(())
}

pub fn receive_input(socket: &UnixStream) -> io::Result<Option<Input>> {
    let Some(InputHeader { name, size, bytes }) = receive(socket, &mut Vec::new())? else {
        return Ok(None);
    };
    let storage = match bytes {
        Some(bytes) => Storage::Memory(bytes.into()),
        None => Storage::File(receive_file(socket)?.into()),
    };
    let mut input = Input::new(storage, size);
    input.name = name;
    Ok(Some(input))
}

fn receive_file(socket: &UnixStream) -> io::Result<File> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    recvmsg(socket, &mut [IoSliceMut::new(&mut [0])], &mut control, RecvFlags::empty())?;
    let file = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut files) => files.next(),
        _ => None,
    });
    file.map(File::from).ok_or_else(|| io::Error::other("the open file did not arrive"))
}
