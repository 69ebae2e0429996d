"""Which code a result came from. A version number alone would miss an edited checkout."""

import hashlib
import os
from importlib.metadata import version
from pathlib import Path

Build = dict[str, str]

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = tuple(ROOT / name for name in ("iso", "exchange", "clients", "replay", "wepex"))
CALIFORNIA = ROOT / "replay/scenario/california"


def this_build() -> Build:
    """A digest of the source as it is on disk now, and the versions of numpy and scipy."""
    names = [
        os.path.join(folder, name).removeprefix(f"{ROOT}{os.sep}").replace(os.sep, "/")
        for top in (*PACKAGES, CALIFORNIA)
        for folder, _, files in os.walk(top)
        for name in files
        if not name.startswith(".") and (name.endswith(".py") or top == CALIFORNIA)
    ]
    source = hashlib.sha256()
    for name in sorted(names):
        with open(f"{ROOT}/{name}", "rb", buffering=0) as file:
            # A checkout on Windows is the same code.
            source.update(b"%b\0%b\0" % (name.encode(), file.read().replace(b"\r", b"")))
    return {"wepex": source.hexdigest()[:16], "numpy": version("numpy"), "scipy": version("scipy")}


def difference(found: Build, wanted: Build) -> str:
    """How the found build differs from the wanted one; empty if it does not."""
    return ", and ".join(
        f"{name} {found.get(name)} in place of {value}"
        for name, value in wanted.items()
        if found.get(name) != value
    )
