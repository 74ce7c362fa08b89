"""Runs of a book in a process of their own, which is killed or finds the disk full."""

import multiprocessing
import os
import signal
import sqlite3
from concurrent.futures import ProcessPoolExecutor

import portopt


def launch(book, data, fault=None, **options):
    """Start a run, and return its future."""
    # Each process is forked from a server that has imported the package once.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["portopt.api._allocate", "portopt.book._keeper", "numba"])
    pool = ProcessPoolExecutor(1, context)
    future = pool.submit(_run, book, data, fault, options)
    pool.shutdown(wait=False)
    return future


def _run(book, data, fault, options):
    if fault == "kill":
        _die_while_writing()
    elif fault is not None:
        _limit_files_to(book.stat().st_size // {"full": 1, "no room for a copy": 2}[fault])
    portopt.allocate(data, book=book, **options)


def _die_while_writing():
    connect = sqlite3.connect

    def doomed(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA cache_size = 1")  # so that unfinished pages reach the file
        connection.set_trace_callback(lambda sql: "REPLACE INTO state" in sql and os._exit(9))
        return connection

    sqlite3.connect = doomed


def _limit_files_to(size):
    import resource  # which Windows lacks

    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
