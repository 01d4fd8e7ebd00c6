"""Runs clang-tidy over every C++ file of a build, and remembers which inputs passed.

Most of clang-tidy's time would go to parsing library headers. So the files that the build compiles
together are checked together, and the headers that it precompiles are precompiled here too.
"""

import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

# From release 22 on, the checks skip system headers, which makes them several times faster.
CLANG_TIDY = "clang-tidy-22"
CLANG = "clang++-22"
ROOT = Path(__file__).resolve().parents[1]
PASSED = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "silverback-tidy"


@dataclass(frozen=True)
class Unit:
    name: str
    sources: tuple[Path, ...]
    flags: tuple[str, ...]
    precompiled_header: Path | None


def parse_command(command: str) -> tuple[tuple[str, ...], Path | None]:
    """Returns the flags that bear on parsing, and the header that is precompiled."""
    flags: list[str] = []
    header = None
    words = iter(shlex.split(command))
    for word in words:
        if word == "-isystem":
            flags += [word, next(words)]
        elif word == "-include":
            header = Path(next(words))
        elif word.startswith(("-D", "-I", "-W", "-std=", "-pthread")):
            flags.append(word)
    return (*flags, "-Wno-error"), header


def read_build(build: Path) -> tuple[list[Unit], dict[Path, tuple[str, ...]]]:
    """Returns the translation units, and the flags of each precompiled header."""
    units = []
    headers = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        flags, header = parse_command(entry["command"])
        source = Path(entry["file"])
        if header and source.name.startswith("cmake_pch"):
            headers[header] = flags
            continue
        if "generated" in source.relative_to(ROOT).parts:
            continue
        sources = [source]
        if source.parent.name == "unity":
            sources = list(map(Path, re.findall(r'#include "(.+)"', source.read_text())))
        units.append(Unit(source.stem, tuple(sources), flags, header))
    # The largest go first, so that no core idles at the end.
    units.sort(key=lambda unit: -len(unit.sources))
    return units, headers


def mark_of(unit: Unit, file: Path, salt: bytes) -> Path:
    """Returns the file that exists if this very input has passed before."""
    command = ["c++", *unit.flags, "-E", "-C", "-dD", "-P", str(file)]
    expanded = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    content = salt + shlex.join(unit.flags).encode() + expanded
    return PASSED / hashlib.sha256(content.replace(bytes(ROOT), b"")).hexdigest()


def precompile(header: Path, flags: tuple[str, ...]) -> None:
    command = [CLANG, *flags, "-w", "-fpch-instantiate-templates", "-xc++-header", str(header)]
    subprocess.run([*command, "-o", f"{header}.tidy"], check=True)


def check(unit: Unit, file: Path, mark: Path) -> bool:
    """Prints the findings, and returns whether there were none."""
    command = [CLANG_TIDY, "--quiet", f"--config-file={ROOT}/.clang-tidy", str(file), "--"]
    if unit.precompiled_header:
        command += ["-include-pch", f"{unit.precompiled_header}.tidy"]
    result = subprocess.run([*command, *unit.flags], capture_output=True, text=True)
    if result.returncode == 0:
        mark.touch()
    else:
        print(result.stdout + result.stderr, end="", flush=True)
    return result.returncode == 0


def main() -> int:
    build = Path(sys.argv[1]).resolve()
    for folder in (PASSED, build / "tidy"):
        folder.mkdir(parents=True, exist_ok=True)
    salt = subprocess.check_output([CLANG_TIDY, "--version"]) + (ROOT / ".clang-tidy").read_bytes()

    units, headers = read_build(build)
    files = {unit: build / f"tidy/{number}-{unit.name}.cc" for number, unit in enumerate(units)}
    for unit, file in files.items():
        file.write_text("".join(f'#include "{path}"  // NOLINT\n' for path in unit.sources))

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        marks = dict(zip(files, pool.map(mark_of, files, files.values(), repeat(salt))))
        changed = [unit for unit in units if not marks[unit].exists()]
        needed = {unit.precompiled_header for unit in changed} & headers.keys()
        list(pool.map(lambda header: precompile(header, headers[header]), needed))
        passed = list(pool.map(lambda unit: check(unit, files[unit], marks[unit]), changed))
    if not all(passed):
        return 1
    print(f"clang-tidy: {sum(len(unit.sources) for unit in units)} files are clean")
    return 0


if __name__ == "__main__":
    sys.exit(main())
