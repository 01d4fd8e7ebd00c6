"""Runs clang-tidy over every C++ file of a build, and remembers which inputs passed.

Most of clang-tidy's time goes to library headers, so the files of one folder are checked together,
as one translation unit.
"""

import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

CLANG_TIDY = "clang-tidy-19"
ROOT = Path(__file__).resolve().parents[1]
PASSED = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "silverback-tidy"

Flags = tuple[str, ...]


def group_sources(build: Path) -> dict[tuple[str, Flags], list[Path]]:
    groups: dict[tuple[str, Flags], list[Path]] = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"])
        flags = tuple(words[1 : words.index("-Winvalid-pch" if "-Winvalid-pch" in words else "-o")])
        source = Path(entry["file"])
        if "generated" in source.relative_to(ROOT).parts or "precompiled_" in entry["file"]:
            continue
        if source.parent.name == "Unity":
            sources = list(map(Path, re.findall(r'#include "(.+)"', source.read_text())))
        else:
            sources = [source]
        for path in sources:
            # Highway includes such a file several times over, which only works on its own.
            alone = "HWY_TARGET_INCLUDE" in path.read_text()
            name = str((path if alone else path.parent).relative_to(ROOT))
            groups.setdefault((name, flags), []).append(path)
    return groups


def check(unit: Path, flags: Flags, salt: bytes) -> str:
    """Returns the findings."""
    expanded = subprocess.run(["c++", *flags, "-E", "-C", "-dD", "-P", unit], capture_output=True)
    content = salt + shlex.join(flags).encode() + expanded.stdout
    mark = PASSED / hashlib.sha256(content.replace(bytes(ROOT), b"")).hexdigest()
    if mark.exists():
        return ""
    command = [CLANG_TIDY, "--quiet", f"--config-file={ROOT}/.clang-tidy", str(unit), "--"]
    result = subprocess.run([*command, *flags, "-Wno-error"], capture_output=True, text=True)
    if result.returncode != 0:
        return result.stdout + result.stderr
    mark.touch()
    return ""


def main() -> int:
    build = Path(sys.argv[1]).resolve()
    for folder in (PASSED, build / "tidy"):
        folder.mkdir(parents=True, exist_ok=True)
    salt = subprocess.check_output([CLANG_TIDY, "--version"]) + (ROOT / ".clang-tidy").read_bytes()

    groups = group_sources(build)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        jobs = []
        for number, ((_, flags), sources) in enumerate(groups.items()):
            unit = build / f"tidy/{number}.cc"
            unit.write_text("".join(f'#include "{path}"  // NOLINT\n' for path in sources))
            jobs.append(pool.submit(check, unit, flags, salt))
        failures = 0
        for job in as_completed(jobs):
            print(job.result(), end="", flush=True)
            failures += bool(job.result())
    if failures == 0:
        print(f"clang-tidy: {sum(map(len, groups.values()))} files are clean")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
