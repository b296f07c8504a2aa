"""Runs the benchmarks, each in a process of its own, and prints their rows. Progress goes to standard error."""

import argparse
import ast
import importlib
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
_COLUMNS = ("name", "value", "target", "holds")


@dataclass(frozen=True)
class Benchmark:
    about: str
    is_long: bool


def main():
    known = find_benchmarks()
    parser = argparse.ArgumentParser(prog="run.py bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, all but the long ones")
    parser.add_argument("--json", action="store_true", help="print the rows as one JSON list")
    parser.add_argument("--list", action="store_true", help="name the benchmarks, and run none")
    parser.add_argument("--into", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"there is no benchmark {unknown[0]}; choose from {', '.join(known)}")
    if options.list:
        for name, benchmark in known.items():
            print(f"{name + ' (long)' * benchmark.is_long:<24}{benchmark.about}")
        return 0
    if options.into:
        rows = importlib.import_module(f"{__package__}.{options.names[0]}").rows()
        options.into.write_text(json.dumps(rows, default=lambda number: number.item()), encoding="utf-8")
        return 0
    rows = []
    for name in options.names or [name for name, benchmark in known.items() if not benchmark.is_long]:
        print(f"Running {name}…", file=sys.stderr, flush=True)
        rows += (measured := measure(name))
        if not options.json:
            print(*map(describe, measured), sep="\n", flush=True)
    if options.json:
        print(json.dumps(rows, indent=1))
    return int(any("error" in row for row in rows))  # a missed target is a result, and no failure


def find_benchmarks():
    """Read the modules without importing them, so that one that is broken can't stop the others."""
    found = {}
    for path in sorted(FOLDER.glob("[!_]*.py")):
        module = ast.parse(path.read_bytes())
        if any(isinstance(node, ast.FunctionDef) and node.name == "rows" for node in module.body):
            is_long = any(ast.unparse(node) == "LONG = True" for node in module.body)
            found[path.stem] = Benchmark((ast.get_docstring(module) or "").partition("\n")[0], is_long)
    return found


def measure(name):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.json"
        command = [sys.executable, "-m", __package__, name, "--into", path]
        environment = os.environ | {"PYTHONUTF8": "1", "OPENBLAS_NUM_THREADS": "1"}  # as the command line has it
        if code := subprocess.call(command, cwd=FOLDER.parent, stdout=sys.stderr, env=environment):
            return [{"name": name, "value": None, "target": "runs", "holds": False, "error": f"exit code {code}"}]
        return json.loads(path.read_text(encoding="utf-8"))


def describe(row):
    value = "not measured" if row["value"] is None else f"{row['value']:,}"
    line = f"{'holds' if row['holds'] else 'MISSED':<7}{row['name']}: {value} (target {row['target']})"
    notes = "; ".join(f"{key}: {note}" for key, note in row.items() if key not in _COLUMNS)
    return f"{line}\n       {notes}" if notes else line


if __name__ == "__main__":
    sys.exit(main())
