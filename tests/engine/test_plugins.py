"""Plug-ins as researchers write them: each compiles, or says why not."""

import cmath
import math
import subprocess
import sys
from typing import Literal

import numba
import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats

import linksim
from linksim import Impairment, InputError, LinksimWarning, registry, state
from linksim.engine import fusion
from plugin_support import X, agrees, cell, naive_loop, output

pytestmark = pytest.mark.filterwarnings("error::linksim.LinksimWarning")


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setitem(registry._entries, "impairment", registry.entries("impairment"))


def test_a_dozen_line_limiter_compiles_into_a_loop():
    class SoftLimiter(linksim.Memoryless):
        """Clips the envelope at `limit` and keeps the phase."""

        limit: float = 1.0

        def step(self, x: complex) -> complex:
            return x if abs(x) <= self.limit else self.limit * x / abs(x)

    expected = naive_loop(lambda x: cmath.rect(min(abs(x), 1), cmath.phase(x)))
    agrees(SoftLimiter(), expected, loop=True)


class Parameters(Impairment):
    taps: list[float] = [1, 0]
    pair: tuple[complex, float] = (0, 1)
    table: np.ndarray = np.zeros(2)
    mode: Literal["plain", "mirror"] = "plain"
    label: str = ""
    gain: complex = 1
    on: bool = True
    SCALE = 0.5

    def step(self, x):
        if self.mode == "mirror" and self.on:
            x = x.conj()
        total = sum([self.taps[k] * x**k for k in range(len(self.taps))])
        return self.SCALE * self.gain * total * self.pair[1] + self.pair[0] + self.table[1]


def test_parameters_of_every_toml_type_compile():
    given = {"taps": [2, 3], "pair": ["1j", 2], "table": ["0", "4-1j"], "gain": "1+2j"}
    agrees(Parameters(mode="mirror", **given), (1 + 2j) * (2 + 3 * X.conj()) + 4)
    agrees(Parameters(**given), (1 + 2j) * (2 + 3 * X) + 4)


def test_a_default_takes_its_declared_type():
    assert type(Parameters().gain) is complex and type(Parameters().taps[0]) is float


def test_a_described_default_takes_its_declared_type_too():
    class Cube(linksim.Memoryless):
        ratio: float = linksim.parameter(10**7, "Its cube is too large for an integer.", gt=0)

        def step(self, x):
            return x * (self.ratio * self.ratio * self.ratio / 1e21)

    agrees(Cube(), X)
    with pytest.raises(InputError, match="greater than 0"):
        Cube(ratio=0)


@pytest.mark.parametrize(
    "given", [{"gain": "nan"}, {"gain": "1+infj"}, {"pair": ["nanj", 1]}, {"table": [math.nan]}]
)
def test_nan_is_refused_in_every_type_of_parameter(given):
    with pytest.raises(InputError, match=f"Parameters.{next(iter(given))}"):
        Parameters(**given)


def squash(size, knee=1.0):
    return math.tanh(size / knee)


def bend(block, x):
    return block.ceiling * squash(abs(x), knee=2.0) * cmath.exp(1j * np.angle(x))


class Layered(Impairment):
    ceiling: float = 3.0
    count: int = state(0)

    @property
    def fading(self):
        return 1 / self.count

    @staticmethod
    def doubled(x):
        return 2 * x

    def advance(self, by=1):
        self.count += by

    def step(self, x):
        self.advance()
        return self.doubled(bend(self, x)) * self.fading


def test_helpers_methods_and_properties_of_the_state_compile():
    agrees(Layered(), 6 * np.tanh(abs(X) / 2) * X / abs(X) / np.arange(1, len(X) + 1))


class Histories(Impairment):
    rolled: np.ndarray = state(np.zeros(3, complex))
    shifted: np.ndarray = state(np.zeros(3, complex))
    widened: np.ndarray = state(np.zeros(3, complex))

    def step(self, x):
        self.rolled = np.roll(self.rolled, 1)
        self.rolled[0] = x
        self.shifted[1:] = self.shifted[:-1]
        self.shifted[0] = x
        self.widened = self.shifted.real
        return self.rolled[1] + 2 * self.shifted[2] + self.widened[1]


def test_array_state_can_be_rolled_shifted_and_assigned():
    expected = np.convolve(X, [0, 1, 2])[: len(X)] + np.r_[0, X.real[:-1]]
    agrees(Histories(), expected, chunk_ticks=7)


@pytest.mark.parametrize(
    "lines",
    ["old = self.kept; self.kept = np.full(2, x)", "old, self.kept = self.kept, np.full(2, x)"],
)
def test_an_array_that_is_replaced_lives_on_under_its_other_name(lines):
    source = (
        "class Mine(linksim.Impairment):\n kept: np.ndarray = linksim.state(np.zeros(2, complex))\n"
        f" def step(self, x): {lines}; return old[0]"
    )
    with pytest.warns(LinksimWarning, match="replaces kept while it holds the old array"):
        agrees(cell(source, np=np)["Mine"](), np.r_[0, X[:-1]])


def test_an_integer_to_a_negative_power_is_a_fraction():
    class Coarse(Impairment):
        bits: int = 3

        def step(self, x):
            return x * 2**-self.bits

    agrees(Coarse(), X / 8)


NOTEBOOK = """
from __future__ import annotations
from typing import Literal
import numpy as np

def helper(x):
    return {helper} * x

@linksim.impairment("mine")
class Mine(linksim.Impairment):
    mode: Literal["a", "b"] = "a"
    last: complex = linksim.state(0)

    def method(self, x):
        return {method} * helper(x)

    def step(self, x: complex) -> complex:
        before, self.last = self.last, x
        return self.method(before)
"""


def test_a_class_redefined_in_a_notebook_runs_as_it_now_reads():
    for helper, method in [(2, 3), (5, 3), (5, 7)]:
        cell(NOTEBOOK.format(helper=helper, method=method))
        y = output(registry.lookup("impairment", "mine")())
        np.testing.assert_allclose(y[1:], helper * method * X[:-1])


def test_a_class_from_a_notebook_can_be_built_in_a_fresh_process():
    cloudpickle = pytest.importorskip("cloudpickle")
    kind = cell(NOTEBOOK.format(helper=2, method=3), __name__="__main__")["Mine"]
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(mode='b'))"
    printed = subprocess.check_output([sys.executable, "-c", script], input=cloudpickle.dumps(kind))
    assert printed.strip() == b"Mine(mode='b')"


def test_a_redefined_ufunc_is_not_taken_from_the_cache():
    for factor in (2.0, 3.0):
        scale = numba.vectorize(cell(f"def scale(x): return {factor} * x")["scale"])
        source = "class Mine(linksim.Impairment):\n def step(self, x): return scale(x)"
        np.testing.assert_allclose(output(cell(source, scale=scale)["Mine"]()), factor * X)


def test_a_recursive_helper_compiles_and_is_never_read_back_from_the_disk(monkeypatch):
    def factorial(n):
        return 1 if n <= 1 else n * factorial(n - 1)

    class Recursive(Impairment):
        order: int = 4

        def step(self, x):
            return x / factorial(self.order)

    monkeypatch.setattr(fusion, "kernel", None)
    agrees(Recursive(), X / 24)


class Special(Impairment):
    def step(self, x):
        return scipy.special.erf(x.real)


class ListState(Impairment):
    seen: list = state([])

    def step(self, x):
        self.seen.append(x)
        return math.erf(self.seen[-1].real)


class Optional(Impairment):
    limit: float | None = None

    def step(self, x):
        return math.erf(x.real) if self.limit is None else 0


class Chunked(Impairment):
    def process(self, x):
        return scipy.special.erf(x.real)


@pytest.mark.parametrize(
    ("block", "reason"),
    [
        (Special(), r"it does not know scipy\.special\.erf, line \d+"),
        (ListState(), "its state seen is not a number"),
        (Optional(), r"self\.limit is not a number"),
        (Chunked(), "it has process and no step"),
    ],
)
def test_what_cannot_compile_gives_the_same_in_a_loop_and_one_line_why(block, reason):
    with pytest.warns(LinksimWarning, match=rf"mine .*test_plugins\.py.*{reason}") as caught:
        y = output(block, loop=True)
    np.testing.assert_allclose(y, naive_loop(lambda x: math.erf(x.real)), atol=1e-12)
    assert len(caught) == 1 and "\n" not in str(caught[0].message)


def test_what_cannot_compile_runs_outside_a_loop_too():
    with pytest.warns(LinksimWarning, match="runs slowly, in Python"):
        np.testing.assert_allclose(output(Special()), scipy.special.erf(X.real))


def test_process_keeps_its_state_from_chunk_to_chunk():
    class LowPass(Impairment):
        memory: np.ndarray = state(np.zeros(1, complex))

        def process(self, x):
            y, self.memory = scipy.signal.lfilter([1], [1, -0.5], x, zi=self.memory)
            return y

    agrees(LowPass(), scipy.signal.lfilter([1], [1, -0.5], X), chunk_ticks=7)


def test_a_built_in_can_be_extended_through_super():
    class Louder(registry.lookup("impairment", "soft-limiter")):
        def step(self, x):
            return 2 * super().step(x)

    with pytest.warns(LinksimWarning, match="runs slowly"):
        agrees(Louder(backoff_db=0), 2 * X / np.maximum(abs(X), 1))
