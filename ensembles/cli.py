"""The command line: arguments and exit status. Nothing heavy is imported until a command runs."""

import argparse
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence

from ensembles import own_process
from ensembles._version import __version__
from ensembles.errors import ExperimentError

DONE, FAILED, BAD_INPUT = 0, 1, 2

_EXAMPLES = """\
start here:
  ensembles new my_model        write my_model.toml, a commented example
  ensembles run my_model.toml   run it, and write results/my_model/report.html

exit status: 0 done, 2 bad input, 1 anything else"""


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, not {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ensembles",
        description="Ensembles of stochastic population models: stability and persistence.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ensembles {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str, takes: str = "") -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a later flag shares its start.
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if takes == "file":
            sub.add_argument("file", metavar="FILE", help="an experiment file")
            text = "change one key, such as run.paths=500; may be repeated"
            sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)
        elif takes == "folder":
            sub.add_argument("folder", metavar="DIR", help="a results folder or s3:// URL")
        return sub

    run = command("run", "run an experiment, or resume an unfinished one", "file")
    run.add_argument("--out", metavar="DIR", help="folder or s3:// URL (default: results/<name>)")
    where = run.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=_count, metavar="N", help="cores to use on this machine (default: all)"
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler, or its scheduler file"
    )
    run.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    run.add_argument(
        "--mix-numerics",
        action="store_true",
        help="go on with DIR even if its paths would come out differently here",
    )
    run.add_argument("--no-report", action="store_true", help="skip report.html and the figures")
    run.add_argument(
        "--dry-run", action="store_true", help="only print the work, disk and job script"
    )
    analyze = command(
        "analyze", "equilibria, stability and bifurcations, with no simulation", "file"
    )
    analyze.add_argument(
        "--along", metavar="NAME=A:B", help="follow a parameter, such as beta=0.05:3"
    )
    analyze.add_argument("--json", action="store_true", help="print one JSON object")
    analyze.add_argument("--plot", metavar="FILE", help="where to draw the bifurcation diagram")
    command("report", "write the report again, also of a partial run", "folder")
    export = command("export", "write the results as netCDF, or each path's as a table", "folder")
    export.add_argument(
        "--to", required=True, metavar="FILE", help="a name that ends in .nc, .csv or .parquet"
    )
    export.add_argument("--overwrite", action="store_true", help="replace FILE")
    command("status", "show how far a run has got", "folder")
    command("verify", "check every checksum, and mark damage for the next run to redo", "folder")
    replay = command("replay", "print one path again at every step, as CSV", "folder")
    replay.add_argument("--path", type=int, required=True, metavar="N", help="its number, from 0")
    replay.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="the sweep point; may be repeated",
    )
    replay.add_argument("--plot", metavar="FILE", help="draw it to a .png, .pdf or .svg instead")
    command("models", "list the built-in models")
    new = command("new", "write a commented experiment file")
    new.add_argument("name", metavar="NAME", help="the file becomes NAME.toml")
    new.add_argument("--model", metavar="MODEL", help="start from a built-in model")
    for sub in (analyze, replay):
        sub.add_argument("--overwrite", action="store_true", help="replace the --plot file")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    # A queue's wall-time limit stops a run as Ctrl-C does.
    stops = [signal.SIGINT, signal.SIGTERM]
    # So does a dropped connection, unless nohup has said otherwise.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        stops.append(signal.SIGHUP)
    earlier = [signal.signal(number, signal.default_int_handler) for number in stops]
    go_on = " Finished blocks are kept: run the same command again to resume"
    go_on += ", without --overwrite." if getattr(arguments, "overwrite", False) else "."
    go_on = go_on if arguments.command == "run" else ""
    try:
        from ensembles import commands

        return DONE if getattr(commands, arguments.command)(arguments) is not False else FAILED
    except ExperimentError as error:
        print(error.report(), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(f"Stopped.{go_on}", file=sys.stderr)
    except BrokenPipeError:
        # The reader has had enough, as `head` does; keep Python from complaining at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("ENSEMBLES_TRACEBACK"):
            raise
        kind = "" if isinstance(error, OSError | RuntimeError) else f"{type(error).__name__}: "
        print(f"error: {kind}{str(error).rstrip('.')}.{go_on}", file=sys.stderr)
    finally:
        for number, handler in zip(stops, earlier, strict=True):
            signal.signal(number, handler)
    return FAILED


def console() -> None:
    """The entry point of a process of our own."""
    own_process.claim()
    status = main()
    # Or Python would search every object for garbage, only to exit.
    gc.freeze()
    sys.exit(status)
