"""A throwaway virtual environment that sees this one's packages, for `cvxpy-nonsym register`."""

import os
import subprocess
import sys
import venv
from pathlib import Path

import cvxpy_nonsym

PACKAGES = [Path(cvxpy_nonsym.__file__).parent.parent, *filter(None, sys.path)]


class Environment:
    def __init__(self, folder):
        builder = venv.EnvBuilder(symlinks=os.name != "nt")
        builder.create(folder)
        self.folder, self._python = folder, builder.ensure_directories(folder).env_exe

    def run(self, *arguments, packages=PACKAGES):
        """Python's standard output and standard error. It must succeed."""
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, packages))}
        command = [self._python, *map(str, arguments)]
        run = subprocess.run(
            command, cwd=self.folder, env=variables, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        return run.stdout.strip(), run.stderr

    def register(self, *flags):
        return self.run("-m", "cvxpy_nonsym", "register", *flags)[0]
