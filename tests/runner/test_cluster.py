"""A real scheduler with nannies on loopback, started by the commands of the docs.

Each machine is a copy of linksim, so that one can differ, and runs go through the command line.
"""

import contextlib
import gzip
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import linksim
import linksim.blocks
import linksim.scenarios
from support import command

distributed, psutil = pytest.importorskip("distributed"), pytest.importorskip("psutil")

pytestmark = pytest.mark.slow

DOCS = (Path(__file__).parents[2] / "docs" / "long-studies.md").read_text("utf-8")
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
PATIENCE_S = 300
KEYS = """
link = "point-to-point"
sources = ["waveform"]
drops = 2
[waveform]
fft_size = 64
subcarriers = 36
prefix_samples = 32
symbols = 14
"""


def documented(start):
    (line,) = re.findall(rf"^{start}.*", DOCS, re.MULTILINE)
    return shlex.split(line, comments=True)


def copy_of_linksim(folder):
    """Returns an environment in which it is the one that Python finds."""
    for package in (linksim, linksim.blocks, linksim.scenarios):
        place = folder.joinpath(*package.__name__.split("."))
        shutil.copytree(next(iter(package.__path__)), place, dirs_exist_ok=True)
    return os.environ | {"PYTHONPATH": str(folder)}


def until(is_so):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := is_so()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


@contextlib.contextmanager
def started(words, **options):
    """Ends the process and all its descendants."""
    with subprocess.Popen(words, **{"stderr": subprocess.DEVNULL} | options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                top = psutil.Process(process.pid)
                for each in [top, *top.children(recursive=True)]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        each.kill()


class Site:
    def __init__(self, folder, environment, stack):
        self.folder, self.environment, self.stack = folder, environment, stack
        words = [*documented("dask scheduler"), *LOOPBACK, "--port", "0"]
        # The scheduler's machine has no linksim.
        self.scheduler = self.start([*words, "--scheduler-file", "at.json"], self.without_linksim())
        until((folder / "at.json").exists)
        client = distributed.Client(scheduler_file=str(folder / "at.json"), set_as_default=False)
        self.client, self.address = stack.enter_context(client), client.scheduler.address

    def without_linksim(self):
        (self.folder / "bare").mkdir(exist_ok=True)
        (self.folder / "bare" / "linksim.py").write_text("")
        return self.environment | {"PYTHONPATH": str(self.folder / "bare")}

    def start(self, words, environment):
        temporary = {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        options = {"cwd": self.folder, "env": environment | temporary}
        return self.stack.enter_context(started([sys.executable, "-m", *words], **options))

    def add_workers(self, *changes, environment=None, count=1):
        words = [w.replace("tcp://HOST:8786", self.address) for w in documented("dask worker")]
        before = set(self.client.nthreads())
        self.start([*words, *LOOPBACK, *changes], environment or self.environment)
        until(lambda: len(self.client.nthreads()) >= len(before) + count)
        return set(self.client.nthreads()) - before

    def run(self, study, *words, alone=False):
        where = ["--jobs", 1] if alone else ["--scheduler", self.address]
        return self.python(study, *command("run", "s.toml", *words, *where)[1:])

    def python(self, study, *words):
        options = {"capture_output": True, "text": True, "timeout": PATIENCE_S}
        return subprocess.run([sys.executable, *words], cwd=study, env=self.environment, **options)


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    return copy_of_linksim(tmp_path_factory.mktemp("installed"))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, environment):
    """With the workers of the docs, on at most three cores."""
    with contextlib.ExitStack() as stack:
        if hasattr(os, "sched_setaffinity"):
            stack.callback(os.sched_setaffinity, 0, allowed := os.sched_getaffinity(0))
            os.sched_setaffinity(0, sorted(allowed)[:3])
        from dask.system import cpu_count

        site = Site(tmp_path_factory.mktemp("cluster"), environment, stack)
        site.cores = cpu_count()
        site.add_workers(count=site.cores)
        yield site


@pytest.fixture
def empty(tmp_path_factory, environment):
    with contextlib.ExitStack() as stack:
        yield Site(tmp_path_factory.mktemp("empty"), environment, stack)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def plugin(level, head="", line=""):
    return f"""
import os, linksim, numpy as np
from pathlib import Path
{head}

@linksim.impairment("own")
class Own(linksim.Impairment):
    def process(self, x, noise):
        {line}
        return x + {level} * noise
"""


OWN = KEYS + '[pue]\nreceiver = "own"\n'


# Dask's own command line, on a machine of 64 cores, with nannies that only say what they are for.
MANY_CORES = """
import os, sys
import dask.system
dask.system.CPU_COUNT = 64
from distributed.cli import dask_worker

class Nanny:
    def __init__(self, *_, nthreads, **__): print(nthreads, flush=True)
    def __await__(self): os._exit(0)

dask_worker.Nanny = Nanny
dask_worker.main(sys.argv[1:])
"""


def test_the_docs_command_starts_a_worker_with_one_thread_for_each_of_64_cores():
    words = [word.replace("HOST", "127.0.0.1") for word in documented("dask worker")[2:]]
    printed = subprocess.check_output(
        [sys.executable, "-c", MANY_CORES, *words], timeout=PATIENCE_S
    )
    assert printed.split() == [b"1"] * 64


def test_every_worker_gets_trials_at_once_and_the_bytes_are_those_of_one_job(cluster, tmp_path):
    # Each trial waits until every core has begun one, and the bundle is too large to be stolen.
    meet = f"""seen = Path({str(cluster.folder)!r}); (seen / f"{{os.getpid()}}.pid").touch()
        while ON_A_WORKER and len(list(seen.glob("*.pid"))) <= {cluster.cores}: time.sleep(0.1)"""
    head = "import time\nBIG, ON_A_WORKER = 'big.npy', 'DASK_TEMPORARY_DIRECTORY' in os.environ"
    study = write(tmp_path, {"s.toml": OWN, "p.py": plugin("0.1", head, meet + "; BIG")})
    np.save(study / "big.npy", np.zeros(2 * 10**6))
    seeds = ["--plugin", "p.py", "--sweep", f"seed={','.join(map(str, range(cluster.cores)))}"]
    done = cluster.run(study, *seeds, "--out", "there")
    assert done.returncode == 0 and not done.stderr, done.stderr
    assert sorted(cluster.client.nthreads().values()) == [1] * cluster.cores
    cluster.run(study, *seeds, "--out", "here", alone=True)
    assert (study / "there/drops.csv").read_bytes() == (study / "here/drops.csv").read_bytes()


@pytest.mark.skipif(sys.platform != "linux", reason="it is about glibc")
def test_a_worker_under_a_nanny_reuses_its_memory_as_a_local_one_does(cluster, tmp_path):
    line = """faults = lambda: resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        np.ones(2**18) + np.ones(2**18); before = faults()
        for _ in range(100): np.ones(2**18) + np.ones(2**18)
        warnings.warn(f"{os.getenv('MALLOC_TRIM_THRESHOLD_')}: {faults() - before} faults")"""
    files = {"s.toml": OWN, "p.py": plugin("0.1", "import resource, warnings", line)}
    done = cluster.run(write(tmp_path, files), "--plugin", "p.py")
    # With fresh pages for each array there would be 100 · 2 · 512.
    faults = [int(count) for count in re.findall(r"65536: (\d+) faults", done.stdout)]
    assert faults and max(faults) < 2000, done.stdout


# Runs alone, and then on the cluster, where its folder is changed as soon as all has been sent.
TWICE = """
import json, shutil, sys, warnings
import linksim
from linksim.runner.cluster import Cluster

def then_elsewhere(pack):
    bundle = pack()
    for path in [p for p in Path.cwd().rglob("*") if p.is_file()]:
        path.write_text("0.7") if sys.argv[2] == "stale" else path.unlink()
    return bundle

start = Cluster.__init__
Cluster.__init__ = lambda self, at, pack: start(self, at, lambda: then_elsewhere(pack))
options = {"plugins": [p for p in ["p.py"] if Path(p).exists()]}
both = [linksim.run("s.toml", **options, **to) for to in ({"jobs": 1}, {"scheduler": sys.argv[1]})]
print(json.dumps([[list(r.drops["value"]), r.info["notes"], r.info["failures"]] for r in both]))
"""
HERE = "Path(__file__).parent"
LEVELS = "import numpy as np\nfrom pathlib import Path\n"
NEEDS = {
    "a file and its modules": (
        "",
        plugin(
            "levels.A * L * np.loadtxt(H / f'l{x.ndim // 9}.txt') * np.loadtxt('data/m.txt')"
            " * np.loadtxt('STUDY/n.txt') * level()",
            f"import levels\nH = {HERE}\nfrom shelf import level",
            "from late import L",
        ),
    ),
    "a script and its modules": (
        plugin(
            "levels.A * levels.TABLE['b'] * L * level() * np.loadtxt(N) * np.loadtxt('data/m.txt')",
            f"import levels\nlevels.TABLE['b'] = 0.3\nN = {HERE} / 'n.txt'\n"
            "from shelf import level",
            "from late import L",
        ),
        None,
    ),
    "a module that a script imports": (
        "import own",
        None,
    ),
}
BESIDE = {
    "s.toml": OWN,
    "levels.py": f"{LEVELS}A = np.loadtxt({HERE} / 'a.txt')\nTABLE = {{'b': 1.0}}",
    "late.py": "L = 0.9",
    "shelf/__init__.py": "from .inner import level",
    "shelf/inner.py": "level = lambda: 0.8",
    "own.py": plugin("levels.A * np.loadtxt('data/m.txt')", "import levels"),
    **dict.fromkeys(["a.txt", "l0.txt", "data/m.txt", "n.txt"], "0.5"),
}


def here_and_there(cluster, study, script, there="missing"):
    write(study, {"study.py": f"from pathlib import Path\n{script}\n{TWICE}"})
    done = cluster.python(study, str(study / "study.py"), cluster.address, there)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(("case", "there"), zip(NEEDS, ["stale", "missing", "stale"], strict=True))
def test_all_that_a_plug_in_needs_reaches_the_workers(cluster, tmp_path, case, there):
    script, file = NEEDS[case]
    write(tmp_path, BESIDE | ({"p.py": file.replace("STUDY", tmp_path.as_posix())} if file else {}))
    # The workers' own folder holds modules of the same names.
    write(cluster.folder, {"levels.py": "A = 0.01", "late.py": "L = 0.01"})
    here, there = here_and_there(cluster, tmp_path, script, there)
    assert here == there


def test_an_object_that_the_caller_has_changed_gets_a_warning(cluster, tmp_path):
    write(tmp_path, {"s.toml": OWN, "levels.py": "class Amp: level = 0.1\nAMP = Amp()"})
    script = plugin("levels.AMP.level", "import levels\nlevels.AMP.level = 0.5")
    _, (_, notes, _) = here_and_there(cluster, tmp_path, script)
    assert any("finds other values in levels on the workers" in note for note in notes)


def test_a_workers_own_copy_of_a_file_is_not_taken_for_the_runs(cluster, tmp_path):
    path = f"os.sep.join({[tmp_path.anchor, *tmp_path.parts[1:], 'n.txt']})"
    write(tmp_path, {"s.toml": OWN, "n.txt": "0.5", "p.py": plugin(f"np.loadtxt({path})")})
    with pytest.raises(AssertionError, match=r"is refused: it has other contents of .*n\.txt"):
        here_and_there(cluster, tmp_path, "", "stale")


def test_every_file_behind_a_recordings_name_reaches_the_workers(cluster, tmp_path):
    x = np.random.default_rng(1).normal(size=(3000, 2)) @ [0.2, 0.2j]
    y = x * (1 - 0.5 * abs(x) ** 2)
    linksim.write_recording(tmp_path / "in_2.4GHz", x, 1e6)
    y.astype("<c8").tofile(tmp_path / "out.bin")
    about = {"core:datatype": "cf32_le", "core:dataset": "out.bin"}
    write(tmp_path, {"described.sigmf-meta": json.dumps({"global": about})})
    archive = linksim.write_recording(tmp_path / "out.sigmf", y, 1e6)
    (tmp_path / "out.sigmf.gz").write_bytes(gzip.compress(archive.read_bytes()))
    chain = "".join(
        '[[pue.receiver]]\nmodel = "measured-amplifier"\ntaps = 1\n'
        f'input_file = "in_2.4GHz"\noutput_file = "{name}"\n'
        for name in ("out.sigmf.gz", "described.sigmf-meta", "out.bin:cf32_le")
    )
    here, there = here_and_there(cluster, write(tmp_path, {"s.toml": KEYS + chain}), "")
    assert here == there


def refused(site, study, *words):
    done = site.run(write(study, {"s.toml": KEYS}), "--out", "out", *words)
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    assert not (study / "out" / "results.csv").exists()
    return done.stderr


def test_a_worker_with_other_code_is_refused_and_so_is_one_that_was_not_started_anew(
    empty, tmp_path
):
    shutil.copytree(empty.environment["PYTHONPATH"], tmp_path / "other")
    other, file = (
        {"PYTHONPATH": str(tmp_path / "other")},
        tmp_path / "other/linksim/blocks/basic.py",
    )
    same = file.read_bytes()
    file.write_bytes(same + b"\nEDITED = True\n")
    (worker,) = empty.add_workers("--nworkers", "1", environment=empty.environment | other)
    words = rf"worker {worker} is refused: it has linksim \S+ \(code \w+\) .* but this run has"
    assert re.search(words, refused(empty, tmp_path))
    file.write_bytes(same.replace(b"\n", b"\r\n"))
    assert re.search(words, refused(empty, tmp_path))
    empty.client.restart()
    assert empty.run(tmp_path, "--out", "out").returncode == 0
    file.write_bytes(same + b"\nEDITED = True\n")
    assert "started before its copy of linksim last changed" in refused(empty, tmp_path / "next")


def test_a_worker_without_linksim_is_refused_by_its_address(empty, tmp_path):
    (worker,) = empty.add_workers("--nworkers", "1", environment=empty.without_linksim())
    assert f"{worker} is refused: it has an older linksim or none" in refused(empty, tmp_path)


@contextlib.contextmanager
def waiting(site, study):
    words = command("run", "s.toml", "--scheduler", site.address)
    options = {"cwd": write(study, {"s.toml": KEYS}), "env": site.environment, "text": True}
    if sys.platform != "win32":
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
    with started(words, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, **options) as process:
        line = process.stderr.readline()
        assert "waiting for workers" in line and f"dask worker {site.address} --nworkers -1" in line
        yield process


def test_a_run_says_that_it_waits_for_workers_and_that_they_have_idle_threads(empty, tmp_path):
    with waiting(empty, tmp_path) as process:
        empty.add_workers("--nworkers", "1", "--nthreads", "3")
        assert "use 1 of their 3 threads" in process.communicate(timeout=PATIENCE_S)[1]
        assert process.returncode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_the_wait_and_so_does_the_schedulers_death(empty, tmp_path):
    with waiting(empty, tmp_path) as process:
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=PATIENCE_S)[1]
        assert process.returncode == 130
    with waiting(empty, tmp_path) as process:
        empty.client.close()
        empty.scheduler.kill()
        said = process.communicate(timeout=PATIENCE_S)[1]
        assert process.returncode == 2 and "was lost" in said and "Traceback" not in said, said
