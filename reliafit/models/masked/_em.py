"""Maximum likelihood by Monte Carlo EM."""

import numpy as np
import pandas as pd

from reliafit._arrays import Flags, Floats
from reliafit.inference.estimate import Estimate
from reliafit.inference.newton import Maximum, maximizer
from reliafit.inference.noisy import newton_step
from reliafit.models.masked._complete import Lives
from reliafit.models.masked._objective import MaskedObjective


class EMObjective(MaskedObjective):
    """The likelihood, maximised by EM."""

    @np.errstate(all="ignore")
    def _fit(self, original: Estimate | None) -> Estimate:
        """Alternate draws of the slots with the fit of the lives that they imply.

        The same random numbers serve every iteration. It stops when Louis's information says that
        the rest of the way is within the Monte Carlo error; a small step alone would not show that.
        """
        model, space, everyone = self.model, self.space, np.ones(len(self.likelihood), bool)
        sequential = model.socket_sampler == "sequential"
        x = self.crude_start() if self.likelihood.on_lattice.all() else self.first_guess()
        iterates = [space.to_params(x)[0]]
        for iteration in range(1, model.max_iter + 1):
            moments, here = self.sampled(x, everyone, model.n_draws, sequential, lives=True)
            # The paper's sampler maximises no likelihood, so only its steps can be measured.
            measured = here._replace(hessian=here.concave) if sequential else here
            _, gain, noise = newton_step(x, space.free, space.box, measured)
            x = _m_step((self, moments.as_lives()), x, space.free, space.box, 1e-6, 100).x
            iterates.append(space.to_params(x)[0])
            found = Maximum(0.0, x, here.hessian, iteration, gain < max(0.5 * noise, 1e-5))
            if found.converged:
                break
        estimate = space.estimate(found, here.noise, "n_draws")
        table = pd.DataFrame(iterates).rename_axis("iteration")
        estimate.attributes["trace_"] = pd.DataFrame(
            space.uncentred({name: table[name] for name in iterates[0]})
        )
        if sequential:
            estimate.warnings.append(
                "The paper's sequential sampler ignores which components survived, so its "
                "estimates and errors are biased once sockets fail more than once. Use it only "
                "to reproduce the paper."
            )
        return estimate


def _fill_derivatives(
    problem: tuple[EMObjective, Lives], x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    objective, lives = problem
    value, gradient[:], hessian[:] = objective.checked(objective.complete(x, lives))
    return value


_m_step = maximizer(_fill_derivatives)
