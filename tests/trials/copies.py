"""A copy of the source, for a trial to change and run."""

import os
import shutil
import subprocess
import sys

from tests.support.scenarios import ROOT

PACKAGES = "iso", "exchange", "clients", "replay", "wepex"


class Copy:
    def __init__(self, folder):
        self.folder = folder
        for package in PACKAGES:
            shutil.copytree(ROOT / package, folder / package)

    def sources(self):
        return [file for package in PACKAGES for file in (self.folder / package).rglob("*.py")]

    def run(self, *words):
        """Python, with this copy in place of the checkout. Stale bytecode could hide an edit."""
        env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (self.folder, ROOT)))}
        command = sys.executable, "-B", *map(str, words)
        return subprocess.run(command, cwd=self.folder, env=env, capture_output=True, text=True)

    def write(self, file, text):
        file.write_text(text)
        shutil.rmtree(file.parent / "__pycache__", ignore_errors=True)
