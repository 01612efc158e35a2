"""Progress bars."""

from typing import Any, Self


def progress_bar(total: int, description: str, progress: bool | None) -> Any:
    """Return a bar. With `progress` None it shows only on a terminal, and only for long work."""
    from tqdm import auto  # slow to import in a notebook

    if progress is None:
        return auto.tqdm(total=total, desc=description, disable=None, delay=2.0, leave=False)
    return auto.tqdm(total=total, desc=description, disable=not progress)


class Steps:
    """A bar that names the step of a long task. Call it with each step's name as that starts."""

    def __init__(self, total: int, progress: bool | None) -> None:
        self._bar = progress_bar(total, "", progress)
        self._bar.bar_format = "{desc} (step {n_fmt} of {total_fmt}, {elapsed})"
        self._bar.mininterval, self._bar.miniters, self._bar.delay = 0.0, 1, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def __call__(self, name: str) -> None:
        if not self._bar.disable:
            self._bar.set_description_str(name, refresh=False)
            self._bar.update()
