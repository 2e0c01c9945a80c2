"""Labels a run as fast as it can, and logs what it was given and what was acknowledged."""

import os
import sys

from certpri_core import Workspace


def value_for(input_id):
    return int(input_id) % 3


if __name__ == "__main__":
    folder, name, log_path = sys.argv[1:]
    run = Workspace(folder).run("ladder")
    log = os.open(log_path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    print("ready", flush=True)
    sys.stdin.readline()
    while item := run.next_item(name):
        os.write(log, f"given {item.id}\n".encode())
        run.label(item.id, value_for(item.id), labeler=name)
        os.write(log, f"saved {item.id}\n".encode())
