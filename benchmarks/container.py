"""Follow the manual's container recipe without an engine, and time its cold compile and an unprivileged run.

A folder stands for the image. This interpreter stands for the base image, and its libraries for those that pip would
fetch. Only root can become another user; anyone else runs as themselves, with the cache made read-only.
"""

import os
import re
import shlex
import shutil
import stat
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

from benchmarks import harness
from knotwise.simulation import write_panel


class Image:
    def __init__(self, root: Path) -> None:
        manual = (harness.REPOSITORY / "docs" / "operations.md").read_text(encoding="utf-8")
        [recipe] = re.findall(r"```dockerfile\n(.*?)```", manual, re.DOTALL)
        self._steps = [shlex.split(line, comments=True) for line in recipe.splitlines()]
        self.root, self._user = root, None
        root.chmod(0o755)
        base = self._open_to_all(Path(sys.base_prefix), "python", "site-packages", "test", "share")
        self._python = base / "bin" / f"python{sysconfig.get_python_version()}"
        libraries = self._open_to_all(Path(sysconfig.get_path("purelib")), "libraries")
        self.environment = {
            "HOME": "/nonexistent",
            "TMPDIR": str(self._folder_for_all("tmp")),
            "LD_LIBRARY_PATH": str(base / "lib"),
            "PYTHONPATH": f"{root / 'installed'}:{libraries}",
        }
        self.environment |= {name: str(root) + path for name, path in self._settings()}
        self.data = self._folder_for_all("data")

    def build(self, *compile_arguments: str) -> float:
        """Returns the seconds that compiling took."""
        seconds = 0.0
        for step in self._steps:
            match step:
                case ["FROM" | "ENV", _] | ["COPY", ".", "/src"] | ["ENTRYPOINT", "[knotwise]"]:
                    pass
                case ["RUN", "pip", "install", "/src"]:
                    uv = shutil.which("uv", path=Path(sys.executable).parent)
                    pip = [uv, "pip"] if uv else [sys.executable, "-m", "pip"]
                    options = ["--quiet", "--no-deps", "--compile", "--target", self.root / "installed"]
                    fresh = ["--python", sys.executable, "--reinstall"] if uv else []
                    subprocess.run([*pip, "install", *options, *fresh, harness.REPOSITORY], check=True)
                case ["RUN", "knotwise", *arguments]:
                    start = time.perf_counter()
                    self.run(*arguments, *compile_arguments)
                    seconds += time.perf_counter() - start
                case ["USER", user] if os.geteuid() == 0:
                    self._user = int(user)
                case ["USER", _]:
                    (Path(self.environment["NUMBA_CACHE_DIR"]) / "knotwise").chmod(0o555)
                case _:
                    raise SystemExit(f"The recipe has a step that is not known here: {step}")
        return seconds

    def run(self, *arguments: str) -> str:
        """Returns what `knotwise` logged."""
        who = {} if self._user is None else {"user": self._user, "group": self._user, "extra_groups": []}
        command = [self._python, self.root / "installed" / "bin" / "knotwise", *arguments]
        done = subprocess.run(command, cwd=self.data, env=self.environment, capture_output=True, text=True, **who)
        if done.returncode:
            raise SystemExit(f"knotwise {' '.join(arguments)} ended with status {done.returncode}:\n{done.stderr}")
        return done.stderr

    def _settings(self) -> list[list[str]]:
        return [step[1].split("=") for step in self._steps if step[0] == "ENV"]

    def _folder_for_all(self, name: str) -> Path:
        (self.root / name).mkdir()
        (self.root / name).chmod(0o1777)
        return self.root / name

    def _open_to_all(self, folder: Path, name: str, *unneeded: str) -> Path:
        """The folder, or a copy if it lies in someone's home."""
        folder = folder.resolve()
        if os.geteuid() != 0 or all(each.stat().st_mode & stat.S_IXOTH for each in (folder, *folder.parents)):
            return folder
        can_link = folder.stat().st_dev == self.root.stat().st_dev
        copy, ignore = os.link if can_link else shutil.copy2, shutil.ignore_patterns(*unneeded)
        return shutil.copytree(folder, self.root / name, symlinks=True, ignore=ignore, copy_function=copy)


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--series", type=int, default=100, help="in the run, of 120 points each")
    flags.add_argument("--everything", action="store_true", help="compile for every job, not only the default one")
    given = flags.parse_args()
    with harness.scratch() as folder:
        image = Image(folder)
        write_panel(image.data / "panel.parquet", given.series, 120)
        (image.data / "job.toml").write_text('[input]\npath = "panel.parquet"\n')
        before = os.times()
        compiling = image.build(*([] if given.everything else ["job.toml"]))
        built = os.times()
        log = image.run("run", "job.toml")
        ran = os.times()

    def processor(start: os.times_result, end: os.times_result) -> str:
        return f"{end.children_user + end.children_system - start.children_user - start.children_system:.1f}"

    harness.print_table(
        f"The container recipe on {len(os.sched_getaffinity(0))} cores",
        ("Step", "Seconds", "Processor seconds", "Compiled"),
        [
            ("Compile, from nothing", f"{compiling:.1f}", processor(before, built), "yes"),
            (
                f"Run {given.series} series, unprivileged",
                f"{ran.elapsed - built.elapsed:.1f}",
                processor(built, ran),
                "yes" if "ompil" in log else "no",
            ),
        ],
    )


if __name__ == "__main__":
    main()
