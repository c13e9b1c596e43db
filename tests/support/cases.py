"""Small case files that solve in a moment, and the command run in this process or in another."""

import subprocess
import sys

from steklov_fx.cli.app import run
from steklov_fx.parallel import on_root, world

# A canal of width 1 and depth 1/2 has the eigenvalues kπ tanh(kπ/2).
CANAL = """\
[domain]
shape = "rectangle"
corners = [[0, 0], [1, 0.5]]
[problem]
steklov = "top"
[method]
kind = "lagrange"
degree = 2
mesh_size = 0.125
structured = true
[solve]
count = 3
"""
COMMAND = [sys.executable, "-m", "steklov_fx"]


def write_case(folder, text=CANAL, name="case.toml"):
    on_root(world(), lambda: (folder / name).write_text(text, encoding="utf-8"))
    return folder / name


def command(capsys, *arguments):
    """The exit status, standard output and standard error of a command run in this process."""
    status = run(list(map(str, arguments)))
    return status, *capsys.readouterr()


def launch(arguments, *, ranks=1):
    launcher = ["mpirun", "-n", str(ranks)] * (ranks > 1)
    return subprocess.Popen(
        [*launcher, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finish(process):
    """As `command`, for a launched process. One that hangs is ended, and fails the test."""
    try:
        out, err = process.communicate(timeout=180)
    finally:
        process.terminate()
    return process.returncode, out, err


def patched(patch, *arguments):
    """The command line that runs some Python, and then the command."""
    code = f"{patch}\nfrom steklov_fx.cli import main\nmain()"
    return [sys.executable, "-c", code, *arguments]
