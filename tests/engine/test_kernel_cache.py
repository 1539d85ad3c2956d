"""The kernel cache heals itself and needs no lock, and compiling never loses a Ctrl-C."""

import ctypes
import errno
import os
import signal
import threading

import numpy as np
import pytest
from numba.core import event

from linksim import Graph, Impairment, Simulation
from linksim.blocks import Gain, Playback
from linksim.blocks.duplex.full_duplex import _Gate
from linksim.engine import fusion, jit, kernel_cache

pytestmark = pytest.mark.filterwarnings("error::linksim.LinksimWarning")


@pytest.fixture(autouse=True)
def folder(monkeypatch, tmp_path):
    for module in (fusion, jit, kernel_cache):
        monkeypatch.setattr(module, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(fusion, "_kernels", {})
    return tmp_path


def scaled(x):
    return 1234.5 * x


def was_compiled(x=2.0):
    """Calls the kernel as a new process would."""
    kernel = jit.kernel(scaled)
    assert kernel(x) == scaled(x)
    return bool(kernel.stats.cache_misses)


class Double(Impairment):
    def step(self, x):
        return 2 * x


def run_fused():
    fusion._kernels.clear()
    graph = Graph()
    graph.add("mine", Double(), graph.add("x", Playback(samples=np.ones(4))))
    simulation = Simulation(graph, probes=["mine"])
    simulation.run(4)
    assert (simulation.probes["mine"].values == 2).all()


DAMAGE = {
    "emptied": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "overwritten": lambda content: b"\xff" * len(content),
}


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_once(folder, suffix, damage):
    assert was_compiled()
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert was_compiled() and not was_compiled()


def test_machine_code_with_a_changed_constant_is_not_run(folder):
    was_compiled()
    (path,) = folder.rglob("*.nbc")
    path.write_bytes(path.read_bytes().replace(*(np.float64(c).tobytes() for c in (1234.5, 1))))
    assert was_compiled()


def test_the_code_of_another_signature_is_not_run(folder):
    assert was_compiled(2.0) and was_compiled(2j)
    real, other = sorted(folder.rglob("*.nbc"))
    real.write_bytes(other.read_bytes())
    assert was_compiled(2.0)


@pytest.mark.parametrize("pattern", ["fused_*.py", "*.nbc"])
def test_a_fused_kernel_heals_and_does_not_fall_back_to_python(folder, pattern):
    run_fused()
    (path,) = folder.rglob(pattern)
    path.write_bytes(b"\xff\xfe")
    run_fused()
    assert len(path.read_bytes()) > 2


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_kernel_that_cannot_be_saved_still_runs(monkeypatch):
    """The full disk is a mock."""
    monkeypatch.setattr(kernel_cache, "write_whole", failing(errno.ENOSPC))
    assert was_compiled() and was_compiled()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_flock_goes_on_without_the_lock(monkeypatch, folder, number):
    """By a mock of `flock`, after its manual: no network file system was tried."""
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", failing(number))
    marker = folder / f"{scaled.__module__}.scaled.lock"
    marker.write_text("left by a killed run")
    compiled = []
    # In a thread, so that a wait without end fails the test.
    thread = threading.Thread(target=lambda: compiled.append(was_compiled()), daemon=True)
    thread.start()
    thread.join(60)
    assert compiled == [True] and not was_compiled() and marker.exists()
    run_fused()


class CtrlC(event.Listener):
    """Presses it in the first pass, within a callback from C like those that LLVM makes."""

    passes = 0

    def on_start(self, _):
        self.passes += 1
        if self.passes == 1:
            ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()

    def on_end(self, _):
        pass


@pytest.mark.parametrize("compiles", [was_compiled, run_fused])
def test_ctrl_c_stops_the_compiler_at_its_next_pass_and_spoils_nothing(compiles):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with (
            event.install_listener("numba:run_pass", CtrlC()) as key,
            pytest.raises(KeyboardInterrupt),
        ):
            compiles()
        assert key.passes <= 2 and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    compiles()


@pytest.mark.filterwarnings("error::numba.NumbaExperimentalFeatureWarning")
def test_blocks_that_share_a_step_but_not_their_state_compile_in_silence(monkeypatch):
    monkeypatch.setattr(fusion, "_our_steps", {})
    graph = Graph()
    doubled = graph.add("gain", Gain(2), graph.add("x", Playback([1])))
    graph.add("gate", _Gate(gain=3, sending=1, taps=1), doubled)
    simulation = Simulation(graph, probes=["gate"])
    simulation.run(1)
    assert simulation.probes["gate"].values.item() == 6
