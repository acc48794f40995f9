"""Debian's arm64 Python in a folder, run by qemu. It needs no chroot and no binfmt."""

from pathlib import Path

from tests.support.installing import run

# LiteRT crashes unless this describes ARM cores. These are a Raspberry Pi 4's.
_CORE = """\
processor\t: {number}
BogoMIPS\t: 108.00
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3

"""


def unpack_python(root, work):
    """With a private apt state, so that the machine's own stays as it is."""
    for folder in ("lists/partial", "cache/archives/partial"):
        (work / folder).mkdir(parents=True)
    (work / "status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Acquire::Languages": "none",
        "Debug::NoLocking": "true",
        "Dir::State::Lists": work / "lists",
        "Dir::State::status": work / "status",
        "Dir::Cache": work / "cache",
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    run(*apt, "update")
    wanted = ["python3.11", "libstdc++6", "zlib1g"]  # what the package depends on, but systemd
    run(*apt, "install", "--download-only", "--no-install-recommends", *wanted)
    for package in (work / "cache" / "archives").glob("*.deb"):
        run("dpkg-deb", "--extract", package, root)
    (root / "proc").mkdir()
    (root / "proc" / "cpuinfo").write_text("".join(_CORE.format(number=n) for n in range(4)))


def run_python(root, *words, **variables):
    qemu = ["qemu-aarch64-static", "-cpu", "cortex-a72", "-L", root]
    x86_only = {"OPENBLAS_CORETYPE": None, "OPENBLAS_L2_SIZE": None}
    return run(*qemu, root / "usr/bin/python3.11", *words, **x86_only, **variables)


def precompile(modules, *folders):
    """Bytecode is the same on every processor, and qemu would take minutes to make it."""
    stems = [folder / name.replace(".", "/") for folder in folders for name in modules]
    sources = [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")]
    run("/usr/bin/python3.11", "-m", "compileall", "-q", *filter(Path.is_file, sources))
