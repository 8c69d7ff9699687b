"""A writer for the tests that need real processes: `publisher.py MODE TARGET [ARGUMENT]`."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

from pipeline.publish import swap
from pipeline.publish.folder import publishing

NAMES = ("prices.csv", "demand.csv", "market/hubs.csv")
CHANGES = ("os.rename", "os.link", "os.remove", "os.rmdir", "os.mkdir", "os.symlink", "os.chmod", "open")


def publish(target, text):
    with publishing(target) as stage:
        (stage / "market").mkdir()
        for name in NAMES:
            (stage / name).write_text(text)


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*.*") if p.is_file()}


def die_at(step):
    seen = iter(range(step - 1, -1, -1))

    def hook(event, _):
        if event in CHANGES and next(seen, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def kill_at_every_step(target, manner):
    """Kill a writer before its first file operation, the next before its second, and so on to the end."""
    if manner == "renames":
        swap._exchange_at_once = lambda *_: False
    for step in range(10_000):
        shutil.rmtree(target.parent, ignore_errors=True)
        publish(target, "old")
        (target / "mine").mkdir()
        (target / "mine" / "notes.txt").write_text("mine")
        if not (child := os.fork()):
            if manner == "inside":
                os.chdir(target)
            die_at(step)
            publish(target, "new")
            os._exit(0)
        status = os.waitpid(child, 0)[1]
        present, matched = target.exists(), len(list(target.parent.glob("*/prices.csv")))
        swap.restore(target)
        killed = contents(target)
        publish(target, "next")
        left = sorted(path.name for path in target.parent.iterdir())
        print(json.dumps([present, matched, killed, contents(target), left]))
        if not os.WIFSIGNALED(status):
            return


if __name__ == "__main__":
    mode, target, argument = sys.argv[1], Path(sys.argv[2]), sys.argv[3]
    if mode == "kill":
        kill_at_every_step(target, argument)
    elif mode == "race":
        for round_ in range(25):
            publish(target, f"{argument} {round_}")
