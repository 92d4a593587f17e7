import os
import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "ins_observer_ros"
MANIFEST = ElementTree.parse("package.xml").getroot()


def files(folder, pattern="*"):
    return sorted(str(path) for path in Path(folder).glob(pattern))


# pip puts executables in bin/; colcon puts them in lib/<package>/, where `ros2 run` looks.
# Forwarding scripts fill in the other place. colcon installs no libraries, and the nodes must
# start without those for files and plots.
if {"install", "develop"} & set(sys.argv):  # colcon
    # --symlink-install runs a link to this file, in a folder that lacks the forwarder.
    SOURCE = Path(os.path.relpath(Path(__file__).resolve().parent))
    FORWARDERS = ("bin", files(SOURCE / "resource/colcon"))
    LIBRARIES = []
else:
    FORWARDERS = (f"lib/{NAME}", files("resource/wheel"))
    LIBRARIES = ["matplotlib", "mcap", "pymavlink", "pynmea2", "pyulog", "rosbags", "tqdm"]

setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.css", "*.html", "*.js"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", files("launch", "*.launch.py")),
        (f"share/{NAME}/config", files("config")),
        FORWARDERS,
    ],
    python_requires=">=3.10",
    install_requires=["numpy>=1.21", "pyyaml", *LIBRARIES],
    extras_require={"test": ["pytest"]},  # makes `colcon test` use pytest
    entry_points={
        "console_scripts": [
            f"ins-observer = {NAME}.cli:main",
            f"observer_node = {NAME}.ros.entry:observer_node",
            f"managed_node = {NAME}.ros.entry:managed_node",
            f"ekf_node = {NAME}.ros.entry:ekf_node",
            f"replay_node = {NAME}.ros.entry:replay_node",
        ]
    },
    zip_safe=False,
)
