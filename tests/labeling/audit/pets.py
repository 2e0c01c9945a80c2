"""Six inputs in three classes, and their labels as files."""

NAMES = ["cat", "dog", "fox"]
TRUTH = [0, 1, 2, 0, 1, 2]
GIVEN, REVIEWED = NAMES * 2, ["cat", "fox", "dog", *NAMES]


def lines(header, *cells, gap=",", end="\n"):
    rows = [f"a{at}{gap}{cell}" for at, cell in enumerate(cells)]
    return end.join([header, *rows, ""])


def swapped(workspace, labels, log, **options):
    run = workspace.create_audit(labels, log, **options)
    run.label("a1", "fox", labeler="one"), run.label("a2", "dog", labeler="one")
    run.label("a3", "cat", labeler="one")
    return run
