"""The image's entry point. It runs the `edgepv` command, or the daemon if given no arguments."""

import sys

from edgepv_container import addon, places


def main(arguments: list[str]) -> None:
    if arguments[:1] == ["init"]:
        places.become_edgepv("init", places.HTTP_ON_ALL_ADDRESSES, *arguments[1:])
    if arguments:
        places.become_edgepv(*arguments)
    if places.is_addon():
        addon.start(places.DATA, places.site_toml())
    if not places.site_toml().exists():
        cure = "run this image once with the argument init, and with the same volume at /data"
        print(f"{places.site_toml()} is missing; {cure}", file=sys.stderr)
        sys.exit(2)
    places.become_edgepv("run", str(places.site_toml()))


if __name__ == "__main__":
    main(sys.argv[1:])
