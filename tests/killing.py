"""Runs a command in a process that sends itself SIGKILL at a chosen step."""

import multiprocessing
import os
import signal
import sys

import duckdb

import pyscore

_FILE_EVENTS = ("os.rename", "os.link", "os.symlink")


class _Steps:
    """Counts each statement, commit and close of a DuckDB connection, and each rename or link."""

    def __init__(self, count, fatal):
        self._count, self._fatal = count, fatal

    def take(self):
        self._count.value += 1
        if self._count.value == self._fatal:
            os.kill(os.getpid(), signal.SIGKILL)


class _Counted:
    def __init__(self, connection, steps):
        self._connection, self._steps = connection, steps

    def __getattr__(self, name):
        if name in ("execute", "commit", "close"):
            self._steps.take()
        return getattr(self._connection, name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def _run(folder, command, arguments, count, fatal):
    steps, connect = _Steps(count, fatal), duckdb.connect
    duckdb.connect = lambda *arguments, **options: _Counted(connect(*arguments, **options), steps)
    sys.addaudithook(lambda event, _: steps.take() if event in _FILE_EVENTS else None)
    getattr(pyscore.Project(folder), command)(**arguments)


def run_until(folder, command, fatal, **arguments):
    """Whether the run was killed, and how many steps it took."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.warmed_up"])
    count = context.RawValue("i", 0)
    process = context.Process(target=_run, args=(folder, command, arguments, count, fatal))
    process.start()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0, count.value
