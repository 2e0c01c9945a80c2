"""`doctor`, which verifies this computer's devices."""

from certpri_core.cli.terminal import print_table
from certpri_core.errors import CertPriError


def doctor() -> None:
    """Score the demo on each device, compare with the CPU, and print versions and speeds."""
    from certpri_core.cli.device_comparison import check_devices, versions

    print_table(["Software", "Version"], versions().items())
    print()
    checkups = check_devices()
    print_table(
        ["Device", "Screened a second", "Refined a second", "Against the CPU", "Half precision"],
        (
            [
                f"{each.device} ({each.name})",
                *(
                    f"{s:,.0f}" if s else ""
                    for s in (each.screened_a_second, each.refined_a_second)
                ),
                each.agreement,
                each.half,
            ]
            for each in checkups
        ),
    )
    print()
    if faults := [f"{each.device}: {each.fault}" for each in checkups if each.fault]:
        raise CertPriError(" ".join([*faults, "Score with --device cpu until that is mended."]))
    print("Every device agrees with the CPU." if checkups[1:] else "PyTorch sees no GPU here.")
