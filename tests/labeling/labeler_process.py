"""Labels a run as fast as it can, and logs what it was given and what was acknowledged."""

import os

from certpri_core import Workspace


def value_for(input_id):
    return int(input_id) % 3


def label(folder, url, name, log_path, start):
    os.dup2(os.open(f"{log_path}.err", os.O_WRONLY | os.O_CREAT), 2)
    run = Workspace(folder, database=url).run("ladder")
    log = os.open(log_path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    start.wait()
    while item := run.next_item(name):
        os.write(log, f"given {item.id}\n".encode())
        run.label(item.id, value_for(item.id), labeler=name)
        os.write(log, f"saved {item.id}\n".encode())
