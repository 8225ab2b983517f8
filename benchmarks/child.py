"""An entry that takes its turns in another process, which may have other packages or settings."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import contextmanager
from typing import NamedTuple

from timing import Entry

ONE_THREAD = {"PJRT_NPROC": "1", "OPENBLAS_NUM_THREADS": "1"}  # an environment for JAX


class Child(NamedTuple):
    """What a `Clock` needs of an entry. The child times itself, so the pipe costs nothing."""

    process: subprocess.Popen
    check: Callable

    def once(self):
        return self.ask(None)

    def turn(self, seconds):
        return self.ask(seconds)

    def ask(self, request):
        send(request, self.process.stdin)
        try:
            return pickle.load(self.process.stdout)
        except EOFError:
            raise RuntimeError(f"the child ended with status {self.process.wait()}") from None


@contextmanager
def in_child(make, check, packages=None, **environment):
    """Time a call in a new process, where the folder `packages` comes first on the path.

    `make` is pickled. It returns the call, and a function from its result to what `check` takes.
    """
    command = [sys.executable, __file__]
    if packages:
        # Without `site`, no editable install puts its import hook ahead of the path.
        command.insert(1, "-S")
        environment["PYTHONPATH"] = os.pathsep.join([str(packages), *sys.path])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | environment, **pipes) as process:
        send(make, process.stdin)
        yield Child(process, check)


def send(value, pipe):
    pickle.dump(value, pipe)
    pipe.flush()


def serve():
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that what a library prints is not taken for a reply
    call, answer = pickle.load(requests)()
    entry = Entry(call)
    while requests.peek(1):
        if (seconds := pickle.load(requests)) is None:
            elapsed, result = entry.once()
            send((elapsed, answer(result)), replies)
            del result
        else:
            send(entry.turn(seconds), replies)


if __name__ == "__main__":
    serve()
