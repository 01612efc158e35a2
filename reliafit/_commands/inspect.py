"""``reliafit inspect``."""

import argparse

from reliafit._commands.output import check_output, input_files, say
from reliafit._inspection import inspect_log, render
from reliafit._reading_flags import as_flags, reading_options, save_options


def run(options: argparse.Namespace) -> str:
    """Return the text to print."""
    given = reading_options(options)
    check_output("--save-options", options.save_options, [options.log, *input_files(given)])
    found = inspect_log(options.log, given)
    log = f"./{options.log}" if options.log.startswith("-") else options.log
    if options.save_options is None:
        return render(found, [log, *as_flags(found.options)])
    save_options(found.options, options.save_options)
    say(f"wrote {options.save_options}")
    return render(found, [log, "--options", str(options.save_options)])
