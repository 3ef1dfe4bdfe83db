"""How long the quick commands take, beside importing NumPy."""

from benchmarks.speed.processes import python_cost

COMMANDS = {
    "numpy": ("-c", "import numpy"),
    "help": ("-m", "runner", "--help"),
    "check": ("-m", "runner", "check", "led-flicker"),
}


def measure() -> dict[str, float]:
    runs = [{name: python_cost(*each).wall_s for name, each in COMMANDS.items()} for _ in range(11)]
    median_s = {name: sorted(run[name] for run in runs)[5] for name in COMMANDS}
    ratios = {f"{name}_ratio": median_s[name] / median_s["numpy"] for name in ("help", "check")}
    return {
        name: round(value, 2) for name, value in {"numpy_s": median_s["numpy"], **ratios}.items()
    }
