"""`certpri doctor`, which compares this computer's devices with its CPU."""

from certpri_core.cli.terminal import print_table
from certpri_core.errors import CertPriError


def doctor() -> None:
    """Score the demo on each device, compare with the CPU, and print versions and speeds."""
    from certpri_core.cli.device_comparison import compare_devices, versions

    print_table(["Software", "Version"], versions().items())
    print()
    results = compare_devices()
    rows = []
    for each in results:
        rates = (f"{rate:,.0f}" if rate else "" for rate in (each.screen_rate, each.refine_rate))
        rows.append([f"{each.device} ({each.name})", *rates, each.agreement, each.half])
    titles = ["Device", "Screened/s", "Refined/s", "Against the CPU", "Half precision"]
    print_table(titles, rows)
    print()
    if faults := [f"{each.device}: {each.fault}" for each in results if each.fault]:
        raise CertPriError(" ".join([*faults, "Score with --device cpu until that is fixed."]))
    print("Every device agrees with the CPU." if results[1:] else "PyTorch sees no GPU here.")
