"""Repeats each kind of long work until Ctrl-C, and says how it ended. Run by test_interrupts."""

import _thread
import signal
import sys
import threading
import warnings

import joblib
from contract_support import ESTIMATORS, build, fleet

import reliafit
from reliafit import MaskedSRP, PLPFrailtyDPM, VirtualAgeCoxModel
from reliafit.policies import Periodic


def jobs():
    """Return functions of a size. At size 1 they are quick, which compiles them."""
    X, y = fleet()
    found = {}
    for cls in ESTIMATORS:
        model = build(cls).fit(X, y)
        found[f"fit {cls.__name__}"] = lambda n, cls=cls: build(cls).fit(X, y, min(n, 20))
        found[f"simulate {cls.__name__}"] = lambda n, model=model: model.predict(
            X, histories=y, horizon=6.0, plan=Periodic(3.0), n_paths=64 * min(n, 1024)
        )
    model = VirtualAgeCoxModel().fit(X, y)
    for n_jobs in (1, 2):
        options = {"n_jobs": n_jobs, "random_state": 0}
        for cls, method in [(PLPFrailtyDPM, {}), (MaskedSRP, {"method": "bayes"})]:
            found[f"sample {cls.__name__} {n_jobs}"] = lambda n, cls=cls, o=options | method: build(
                cls, n_warmup=20 * n, n_draws=20, **o
            ).fit(X, y)
        found[f"bootstrap {n_jobs}"] = lambda n, o=options: reliafit.bootstrap(
            model, X, y, n_resamples=4 * n, **o
        )
        found[f"select {n_jobs}"] = lambda n, o=options: reliafit.ModelSelector(
            {"a": model, "b": build(MaskedSRP)}, 2, **o
        ).fit(X, y)
    return found


def deliver_again(unraisable):
    """Python drops an interrupt that lands in a finalizer, where a user would press it again."""
    if unraisable.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, _thread.interrupt_main).start()
    sys.__unraisablehook__(unraisable)


def main(n_rounds):
    sys.unraisablehook = deliver_again
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore")
    with joblib.parallel_config(backend="threading"):
        work = list(jobs().items())
        for _, job in work:
            job(1)
        for number in range(n_rounds):
            name, job = work[number % len(work)]
            try:
                print(name, flush=True)
                while True:
                    job(100_000)
            except KeyboardInterrupt:
                print("KeyboardInterrupt", flush=True)
        print(VirtualAgeCoxModel().fit(*fleet()).log_likelihood_)


if __name__ == "__main__":
    main(int(sys.argv[1]))
