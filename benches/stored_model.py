"""Reads a stored `auto` model, so that a peer can run the very same one. See src/science/training/codec.rs."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from io import BytesIO
from typing import TypeVar

import numpy as np

from oktas import Array

T = TypeVar("T")


class Postcard(BytesIO):
    def whole(self) -> int:
        value = shift = 0
        while (byte := self.read(1)[0]) > 127:
            value, shift = value | (byte & 127) << shift, shift + 7
        return value | byte << shift

    def floats(self, count: int) -> Array:
        return np.frombuffer(self.read(4 * count), "<f4")

    def double(self) -> float:
        return float(struct.unpack("<d", self.read(8))[0])

    def text(self) -> str:
        return self.read(self.whole()).decode()

    def each(self, item: Callable[[], T]) -> list[T]:
        return [item() for _ in range(self.whole())]


@dataclass
class Auto:
    ignored: int
    precip_knots: Array
    # Each input's lowest and highest value, its centre and its factor.
    scales: Array
    # The bits of the ingredients that each input needs, and that each mark stands for.
    needs: Array
    marks: Array
    stations: list[str]
    # By network.
    weights: Array
    embeddings: Array
    local_weights: dict[str, float]
    sharpening: float
    # The knots of each predictor, by name and in the model's order.
    predictors: dict[str, Array]
    # The hours of memory of the two parts that last, then their shares of the variance in each band of leads.
    dependence: Array | None


def read_auto(payload: bytes) -> Auto:
    data = Postcard(payload)
    method, ignored, knots = data.text(), data.whole(), data.floats(data.whole())
    predictors = dict(data.each(lambda: (data.text(), data.floats(data.whole()))))
    if method != "auto":
        raise ValueError("the peer cannot run this model")
    _step, _longest_lead, _sizes, _usual = (
        data.floats(1),
        data.whole(),
        data.each(data.whole),
        data.each(data.whole),
    )
    scales = np.array(data.each(lambda: data.floats(4))).T
    spans = data.each(lambda: (data.whole(), data.whole(), data.whole()))
    marks, never_seen, _predictors = data.each(data.whole), data.whole(), data.whole()
    stations = data.each(lambda: (data.text(), data.whole() and data.read(16))[0])
    networks = data.each(lambda: (data.each(lambda: data.floats(32)), data.each(lambda: data.floats(6))))
    local_weights, sharpening = dict(data.each(lambda: (data.text(), data.double()))), data.double()
    dependence = None
    if data.whole():
        _updates = [data.whole() and (data.each(data.double), data.double()) for _ in range(2)]
        dependence = np.array([data.double() for _ in range(8)]) if data.whole() else None
    return Auto(
        ignored | never_seen,
        knots,
        scales,
        np.array([needs for needs, start, end in spans for _ in range(start, end)], np.uint64),
        np.array(marks, np.uint64),
        stations,
        np.array([weights for weights, _ in networks]),
        np.array([embeddings for _, embeddings in networks]),
        local_weights,
        sharpening,
        predictors,
        dependence,
    )
