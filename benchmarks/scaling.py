"""How time and memory grow with the jobs, the drops and the symbols."""

from timing import timed

BASE = {"schemes": "ficic", "drops": 64, "waveform.symbols": 112}


def main() -> None:
    long = BASE | {"drops": 3200}
    one, two = (
        timed("quickstart", long, jobs, repeats=1, into_folder=True)["seconds"] for jobs in (1, 2)
    )
    print(f"2 jobs are {one / two:.2f} times as fast as 1 ({one:.0f} s and {two:.0f} s)")
    for name, scenario, keys, key in (
        ("drops", "quickstart", BASE | {"drops": 128}, "drops"),
        ("drops of ofdm-ber", "ofdm-ber", {"drops": 10_000}, "drops"),
        (
            "symbols",
            "quickstart",
            BASE | {"drops": 16, "waveform.symbols": 448},
            "waveform.symbols",
        ),
    ):
        small, large = (
            timed(scenario, keys | {key: n * keys[key]}, repeats=1, into_folder=True)
            for n in (1, 10)
        )
        time, memory = (large[what] / small[what] for what in ("seconds", "peak_memory"))
        print(f"Ten times the {name}: {time:.1f} times as long, {memory:.2f} times the memory")


if __name__ == "__main__":
    main()
