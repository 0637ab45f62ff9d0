"""A script that runs commands and presses Ctrl-C in each, as a terminal does: for the whole group of processes.

Its input is a JSON list of commands with the seconds to wait, and its output a list of their outcomes. Each command is
a fork of this process, so those given as an argument, which run first and whole, save the others their imports.
"""

import gc
import json
import os
import signal
import sys
import time
from contextlib import redirect_stdout, suppress
from pathlib import Path

from soqn.experiments.cli import exits, main

PATIENCE = 60  # seconds, after which a command that Ctrl-C has not ended is killed


def telling(function, pipe):
    return lambda *arguments: (os.write(pipe, b"."), function(*arguments))[1]


def interrupt(command, seconds, after_a_trial=False):
    """The seconds count from the command's start, or from the first trial of its search."""
    has_begun, tell = os.pipe()
    if not (child := os.fork()):
        os.setsid()
        for stream, name in ((1, "out.txt"), (2, "err.txt")):
            os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), stream)
        if after_a_trial:
            from soqn.experiments.cli.progress import SearchProgress

            SearchProgress.on_trial = telling(SearchProgress.on_trial, tell)
        else:
            exits.begin = telling(exits.begin, tell)
        signal.alarm(PATIENCE)
        is_warm, sys.argv[1:] = len(sys.argv) > 1, command.split()
        try:
            main()
        except SystemExit as end:
            if is_warm:  # taking down the copies of all that was loaded would take seconds
                os._exit(end.code)
            raise
    os.read(has_begun, 1)
    time.sleep(seconds)
    os.killpg(child, signal.SIGINT)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    os.close(has_begun), os.close(tell)
    return status, Path("out.txt").read_text(), Path("err.txt").read_text()


if __name__ == "__main__":
    for warm_up in sys.argv[1:]:
        with suppress(SystemExit), redirect_stdout(sys.stderr):
            main(warm_up.split())
    gc.freeze()
    print(json.dumps([interrupt(*case) for case in json.load(sys.stdin)]))
