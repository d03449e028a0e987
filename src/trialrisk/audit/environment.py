"""Which code and which packages are running."""

import hashlib
import json
import platform
import shutil
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata

from trialrisk import __version__
from trialrisk.files import BUNDLE, PACKAGE, Json, digest


@cache
def source_digest() -> str:
    """A digest of all of trialrisk's source and templates."""
    content = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*")):
        name = path.relative_to(PACKAGE)
        if path.suffix in (".py", ".j2", ".css") and name.parts[0] != "bundle":
            content.update(name.as_posix().encode() + b"\0" + path.read_bytes())
    return content.hexdigest()


@cache
def version_of(package: str) -> str:
    """The installed version of a package, or of "python"."""
    return platform.python_version() if package == "python" else metadata.version(package)


def commit() -> str | None:
    """The commit that trialrisk was installed from, where that is known."""
    if (BUNDLE / "COMMIT").is_file():
        return (BUNDLE / "COMMIT").read_text().strip() or None
    if (BUNDLE / ".git").exists() and shutil.which("git"):
        describe = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        return subprocess.run(describe, cwd=BUNDLE, capture_output=True, text=True).stdout.strip() or None
    with suppress(metadata.PackageNotFoundError):
        origin = json.loads(metadata.distribution("trialrisk").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id")
    return None


def software() -> Json:
    """What a manifest says of trialrisk itself."""
    return {"version": __version__, "commit": commit(), "source_sha256": source_digest()}


def machine() -> Json:
    """What a manifest says of the platform, the processor and the installed packages."""
    import numpy as np

    packages = {
        found.name.lower(): found.version for found in reversed(list(metadata.distributions())) if found.name
    }
    return {
        "platform": f"{platform.system()} {platform.machine()}",
        # NumPy and BLAS pick their kernels by these, and the last digits follow.
        "processor": digest(np.show_config(mode="dicts")["SIMD Extensions"])[:16],
        "packages": {"python": version_of("python"), **dict(sorted(packages.items()))},
    }
