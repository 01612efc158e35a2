"""Progress bars."""

from typing import Any


def progress_bar(total: int, description: str, progress: bool | None) -> Any:
    """Return a bar. With `progress` None it shows only on a terminal, and only for long work."""
    from tqdm import auto  # slow to import in a notebook

    if progress is None:
        return auto.tqdm(total=total, desc=description, disable=None, delay=2.0, leave=False)
    return auto.tqdm(total=total, desc=description, disable=not progress)
