"""`check_block` passes sound blocks, and catches each fault that is planted here."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import linksim
from linksim import Block, Impairment, InputError, LinksimWarning, Memoryless, check_block, state
from linksim.blocks import Delay
from linksim.engine.contract import ContractError
from linksim.registry import lookup


class Repeat(Block):
    @property
    def item_rate(self):
        return Fraction(3)

    def process(self, x):
        return np.repeat(x, 3, axis=1)


class Noise(Block):
    inputs = {}
    random: object = state()

    def start(self, setup):
        self.random = setup.random

    def process(self, items):
        return self.random.normal(items, 1)


class Late(Impairment):
    declared: int
    last: complex = state(0)

    @property
    def delay(self):
        return self.declared

    def process(self, x):
        y, self.last = np.r_[self.last, x[:-1]], x[-1]
        return y


@pytest.mark.parametrize(
    "block",
    [Repeat(), Noise(), Late(declared=1), Delay(samples=5), lookup("canceller", "least-squares")()],
    ids=repr,
)
def test_a_sound_block_passes(block):
    check_block(block, samples=40)


class Restarting(Impairment):
    def process(self, x):
        return x * np.exp(0.1j * np.arange(len(x)))


class Overflowing(Impairment):
    word: int = 2**62

    def step(self, x):
        return x * (1 + self.word * self.word / 2.0**124)


class Counting(Impairment):
    calls = itertools.count(1)

    def process(self, x):
        return x * next(self.calls)


class AcrossDrops(Block):
    def process(self, x):
        return x + x.mean(axis=0)


class AcrossAntennas(Impairment):
    pending = []

    def start(self, setup):
        self.pending.clear()

    def process(self, x):
        if self.pending:
            return x + self.pending.pop()
        self.pending.append(x)
        return x


class Scribbling(Block):
    def step(self, x, y):
        x[0] *= 2
        for antenna in range(len(y)):
            y[antenna] = x[antenna]


class Normalising(Memoryless):
    def process(self, x):
        return x / abs(x)


class Exploding(Memoryless):
    def process(self, x):
        return x * np.exp(abs(x) ** 2)


class Dead(Memoryless):
    def process(self, x):
        return 0 * x


class Remembering(Memoryless):
    last: complex = state(0)

    def process(self, x):
        y, self.last = x + np.r_[self.last, x[:-1]] / 10, x[-1]
        return y


class Ageing(Memoryless):
    age: int = state(0)

    def process(self, x):
        self.age += len(x)
        return x * np.exp(0.1j * np.arange(self.age - len(x), self.age))


class FaultyOnceTrained(linksim.Canceller):
    weight: float = state(0)

    def fit(self, sent, received):
        self.weight = 0.5

    def process(self, sent, received):
        return received - self.weight * np.roll(sent, 1, axis=1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        (Restarting(), r"chunks of 1 differ from one shot \(by .* at sample 1\)"),
        (Overflowing(), "one result compiled and another in Python"),
        (Counting(), "does not repeat its run after a reset"),
        (AcrossDrops(), "mixes drops"),
        (AcrossAntennas(), "mixes antennas"),
        (Scribbling(), "writes to its input"),
        (Normalising(), "for silence, .* NaN or infinity at sample 0"),
        (Exploding(), "30 dB above unit power, .* NaN or infinity"),
        (Late(declared=0), "declares a delay of 0, but an impulse comes out after 1"),
        (Late(declared=2), "declares a delay of 2, but an impulse comes out after 1"),
        (Dead(), "never comes out"),
        (Remembering(), "is a Memoryless, but has memory"),
        (Ageing(), "is a Memoryless, but has memory"),
        (FaultyOnceTrained(), "depends on how the stream is cut"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_planted_fault_is_caught_and_named(block, complaint):
    with pytest.raises(ContractError, match=complaint) as caught:
        check_block(block, samples=40)
    assert f"{type(block).__name__} in {__file__}" in str(caught.value)


def test_a_slow_block_is_told_so_once():
    class Slow(Memoryless):
        settings: dict = {"gain": 2}

        def step(self, x):
            return self.settings["gain"] * x

    with pytest.warns(LinksimWarning, match="runs slowly") as caught:
        check_block(Slow(), samples=16)
    assert len(caught) == 1


def test_a_class_is_not_taken_for_a_block():
    with pytest.raises(InputError, match=r"as Mine\(\)"):
        check_block(Dead)
