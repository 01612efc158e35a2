"""What a saved model holds, and how a fitted model is rebuilt from that."""

import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from reliafit.base._archive import write_archive
from reliafit.base._covariates import Covariates
from reliafit.base._fitting import Fitting
from reliafit.base._fleet import Fleet
from reliafit.base._results import Training

# The file's names for the private attributes. They are part of the format, and may not change.
_ESTIMATE = {
    "params": "_params",
    "covariance": "_covariance",
    "user_covariance": "_user_covariance",
    "draws": "_draws",
    "marginals": "_marginals",
    "objective": "_objective",
    "vague": "_vague",
    "unidentified": "_unidentified",
}


class Saving(Fitting):
    """`save`."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to a file that `reliafit.load_model` reads in any later release.

        The file holds no code. It does hold the training data, which profile intervals and
        bootstraps need. An existing file is replaced only by a complete new one.

        Parameters
        ----------
        path : str or path
            Where to write; by convention it ends in ``.reliafit``.
        """
        check_is_fitted(self)
        covariates, training = self._covariates, self._training
        contents: dict[str, Any] = {
            "class": type(self).__name__,
            "settings": self.get_params(deep=False),
            "estimate": {key: getattr(self, name) for key, name in _ESTIMATE.items()},
            "covariates": {
                "names": covariates.names,
                "timed": covariates.timed,
                "centre": covariates.centre,
            },
            "training": training
            and {
                "histories": training.fleet.histories,
                "X": training.fleet.X,
                "columns": training.fleet.columns,
                "fixed": training.fixed,
                "redundant": training.redundant,
            },
            "attributes": {k: v for k, v in vars(self).items() if k[-1] == "_" and k[0] != "_"},
            "output": getattr(self, "_sklearn_output_config", {}).get("transform"),
        }
        try:
            self._restored(contents)
        except ValueError as error:
            raise ValueError(
                f"The settings were changed after the fit ({error}). Fit again."
            ) from None
        write_archive(path, contents)

    @classmethod
    def _restored(cls, contents: Mapping[str, Any]) -> Self:
        model, saved = cls(**contents["settings"]), contents["training"]
        model._check_settings()
        for key, name in _ESTIMATE.items():
            setattr(model, name, contents["estimate"][key])
        model._covariates, model._training = Covariates(**contents["covariates"]), None
        if saved is None:
            model._assume_structure(list(model._params))
            model._set_space(
                1.0, model._covariates.names, np.zeros((1, len(model._covariates.names)))
            )
        else:
            fleet = Fleet(saved["histories"], saved["X"], saved["columns"])
            model._training = Training(fleet, saved["fixed"], saved["redundant"])
            model._learn_structure(fleet.histories)
            model._set_space_for(fleet)
        if [each.name for each in model._space] != list(model._params):
            raise ValueError("they imply other parameters")
        for name, value in contents["attributes"].items():
            if name[-1] == "_" and name[0] != "_":
                setattr(model, name, value)
        if contents["output"] is not None:
            model.set_output(transform=contents["output"])
        return model
