"""Which code a result came from. A version number alone would miss an edited checkout."""

import hashlib
from importlib.metadata import version
from pathlib import Path

Build = dict[str, str]

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = tuple(ROOT / name for name in ("iso", "exchange", "clients", "replay", "wepex"))
CALIFORNIA = ROOT / "replay/scenario/california"


def this_build() -> Build:
    """As it is on disk now."""
    files = [file for package in PACKAGES for file in package.rglob("[!.]*.py")]
    files += CALIFORNIA.glob("[!.]*.*")
    source = hashlib.sha256()
    for name in sorted(file.relative_to(ROOT).as_posix() for file in files):
        # A checkout on Windows is the same code.
        source.update(b"%b\0%b\0" % (name.encode(), (ROOT / name).read_bytes().replace(b"\r", b"")))
    return {"wepex": source.hexdigest()[:16], "numpy": version("numpy"), "scipy": version("scipy")}


def difference(found: Build, wanted: Build) -> str:
    """Empty if there is none."""
    return ", and ".join(
        f"{name} {found.get(name)} in place of {value}"
        for name, value in wanted.items()
        if found.get(name) != value
    )
