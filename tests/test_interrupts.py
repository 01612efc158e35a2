"""Ctrl-C and faults always reach the user."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from contract_support import fleet

from reliafit import MaskedSRPWeibull, VirtualAgeCoxModel, cli
from reliafit.inference.replicates import run_replicates


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.lengthy
def test_a_process_survives_forty_interrupts(record_property):
    command = [sys.executable, str(Path(__file__).with_name("interrupted_child.py")), "40"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        watchdog = threading.Timer(900, child.kill)
        watchdog.start()
        try:
            for pause in np.random.default_rng(0).uniform(0.02, 0.3, 40):
                name = child.stdout.readline().strip()
                time.sleep(pause)
                child.send_signal(signal.SIGINT)
                sent = time.perf_counter()
                assert child.stdout.readline() == "KeyboardInterrupt\n", name
                record_property(name, time.perf_counter() - sent)
            assert (
                float(child.stdout.readline()) == VirtualAgeCoxModel().fit(*fleet()).log_likelihood_
            )
            assert child.wait() == 0
        finally:
            watchdog.cancel()
            child.kill()


def break_a_candidate(monkeypatch, error):
    def fit(*args, **kwargs):
        raise error

    monkeypatch.setattr(MaskedSRPWeibull, "fit", fit)
    return ["analyze", "--example", "valve_seats", "--sockets", "16", "--resamples", "0"]


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (ValueError("bug"), 2)])
def test_the_command_prints_no_partial_analysis(error, status, monkeypatch, capsys):
    assert cli.main(break_a_candidate(monkeypatch, error)) == status
    assert not capsys.readouterr().out


def test_a_fault_in_a_candidate_ends_the_command(monkeypatch):
    with pytest.raises(EOFError, match="The candidate"):
        cli.main(break_a_candidate(monkeypatch, EOFError()))


def test_replicates_do_not_count_an_interrupt_as_a_failure():
    def task(number, rng):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_replicates(task, 3, np.random.default_rng(0), 1, False, "")
