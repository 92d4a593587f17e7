"""Makes the virtual environment behind the Makefile's targets, doing only what is missing.

With a sourced ROS 2 the environment sits on top of it. Otherwise it gets ROS from wheels, where
those exist, and the interface packages that have no wheel are generated into it.
"""

import argparse
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
INTERFACES = ROOT / "scripts" / "interfaces"
DEPENDENCIES = {
    "tf2_msgs": "geometry_msgs",
    "geographic_msgs": "geometry_msgs",
    "robot_localization": "geometry_msgs;geographic_msgs",
    "px4_msgs": "builtin_interfaces",
}
CHAINS = (("tf2_msgs",), ("px4_msgs",), ("geographic_msgs", "robot_localization"))
"""The packages of one chain are built in order, and the chains are built at the same time."""
HAS_WHEELS = (
    (sys.platform, platform.machine(), sys.implementation.name) == ("linux", "x86_64", "cpython")
    and sys.version_info < (3, 15)
)  # fmt: skip


class Environment:
    def __init__(self, folder: Path, sourced: bool) -> None:
        self.folder = folder.resolve()
        self.python = self.folder / "bin" / "python"
        self.sourced = sourced

    def run(self, *command: object) -> None:
        """Runs quietly, with the environment first on the path. Output is shown on failure."""
        path = os.pathsep.join([str(self.python.parent), os.environ["PATH"]])
        result = subprocess.run(
            [str(word) for word in command],
            env={**os.environ, "PATH": path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        if result.returncode:
            sys.exit(f"{result.stdout}\nFailed: {' '.join(result.args)}")

    def once(self, step: str, inputs: list[Path], action: Callable[[], None]) -> None:
        """Runs ``action`` unless it has already succeeded on these same inputs."""
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()
        record = self.folder / "steps" / step
        if not (record.exists() and record.read_text() == digest):
            print(f"{self.folder.name}: setting up {step}", flush=True)
            action()
            record.parent.mkdir(exist_ok=True)
            record.write_text(digest)

    def pip(self, *arguments: object) -> None:
        if self.sourced:
            import numpy

            # ROS's messages are compiled against this NumPy.
            arguments = (*arguments, f"numpy=={numpy.__version__}")
        # Most modules are never imported, and Python compiles the others on first use.
        self.run(self.python, "-m", "pip", "install", "--no-compile", *arguments)

    def create(self) -> None:
        options = ["--system-site-packages"] if self.sourced else []
        self.run(sys.executable, "-m", "venv", *options, self.folder)
        (self.folder / "COLCON_IGNORE").touch()

    def require(self, name: str) -> None:
        requirements = ROOT / "requirements" / f"{name}.txt"
        self.once(name, [requirements], lambda: self.pip("-r", requirements))

    def generate(self, packages: Sequence[str]) -> None:
        for package in packages:
            definitions = sorted((INTERFACES / package).glob("*/*"))
            self.once(package, definitions, partial(self._build, package))

    def _build(self, package: str) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            source, build = Path(scratch, package), Path(scratch, "build")
            shutil.copytree(INTERFACES / package, source)
            shutil.copy(INTERFACES / "CMakeLists.txt", source)
            manifest = (INTERFACES / "package.xml.in").read_text().format(package=package)
            (source / "package.xml").write_text(manifest)
            settings = {
                "PACKAGE": package,
                "DEPENDENCIES": DEPENDENCIES[package],
                "BUILD_TESTING": "OFF",
                "CMAKE_INSTALL_PREFIX": self.folder,
                "CMAKE_PREFIX_PATH": self.folder,
                "Python3_EXECUTABLE": self.python,
            }
            self.run(
                "cmake", "-S", source, "-B", build, *(f"-D{k}={v}" for k, v in settings.items())
            )
            self.run("cmake", "--build", build, "--target", "install", "-j", os.cpu_count() or 1)

    def point_ament_here(self) -> None:
        """Lets the environment's executables find their ROS without anything being sourced."""
        line = "import os, sys; os.environ.setdefault('AMENT_PREFIX_PATH', sys.prefix)\n"
        for site_packages in self.folder.glob("lib/python3*/site-packages"):
            (site_packages / "ament_prefix.pth").write_text(line)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ros", choices=("sourced", "kilted", "jazzy", "none"), required=True)
    parser.add_argument("--extra", choices=("test", "bench"))
    options = parser.parse_args()
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit("Python 3.10 or newer is needed: name one, as in `make PYTHON=python3.12`.")

    environment = Environment(options.folder, sourced=options.ros == "sourced")
    environment.once("venv", [], environment.create)
    environment.once("package", [ROOT / "setup.py"], lambda: environment.pip("-e", ROOT))
    if options.extra:
        environment.require(options.extra)
    if options.ros in ("sourced", "none"):
        return
    if not HAS_WHEELS:
        print("ROS 2 wheels exist only for CPython 3.10 to 3.14 on Linux x86_64: going on without.")
    elif not shutil.which("c++"):
        print("Generating tf2_msgs needs a C++ compiler (g++): going on without ROS 2.")
    else:
        environment.require(options.ros)
        environment.point_ament_here()
        if not shutil.which("cmake"):
            environment.once("cmake", [], lambda: environment.pip("cmake"))
        with ThreadPoolExecutor() as pool:
            list(pool.map(environment.generate, CHAINS if options.extra == "test" else CHAINS[:1]))


if __name__ == "__main__":
    main()
