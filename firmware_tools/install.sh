#!/bin/sh
# Install edgepv from this checkout on Raspberry Pi OS or Debian, 12 or newer. Run it again to
# upgrade: config and history stay, and a failed download leaves the old version running.
#
#   sudo sh firmware_tools/install.sh
#
# With --root DIR it installs into the system mounted at DIR, and leaves this one alone.
set -eu

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

case $#:${1:-} in
    0:) root= ;;
    2:--root) root=$(cd "$2" && pwd) ;;
    1:--help | 1:-h) sed -n '2,7s/^# \{0,1\}//p' "$0"; exit 0 ;;
    *) fail "the only option is --root DIR" 2 ;;
esac
[ "$(id -u)" -eq 0 ] || fail "this needs root: sudo sh $0" 2
command -v dpkg >/dev/null || fail "this is for Debian's family; elsewhere, run: pip install ."

if [ -z "$root" ] && ! /usr/bin/python3 -c 'import ensurepip' 2>/dev/null; then
    apt-get update -qq
    apt-get install -qq -y python3-venv
fi
arch=$(dpkg --print-architecture)
if [ -n "$root" ]; then
    arch=$(dpkg-query --admindir="$root/var/lib/dpkg" --show --showformat '${Architecture}' dpkg) ||
        fail "$root holds no Debian system" 2
fi
python_version=$(readlink "$root/usr/bin/python3" | sed 's/.*python//')
case $python_version in
    3.11 | 3.12 | 3.13) ;;
    *) fail "edgepv needs Python 3.11 to 3.13, and $root/usr/bin/python3 is '$python_version'" ;;
esac

work=$(mktemp -d "${TMPDIR:-/var/tmp}/edgepv-install.XXXXXX")
trap 'rm -rf "$work"' EXIT
chmod 755 "$work" # apt reads the package as its own user
echo "Fetching the libraries for $arch and Python $python_version; this takes a few minutes."
package=$(DEB_COMPRESSION=none sh "$(dirname "$0")/deb/build.sh" "$work" "$arch" "$python_version")

if [ -z "$root" ]; then
    apt-get install -y --reinstall --allow-downgrades "$package"
else
    dpkg --root="$root" --log=/dev/null --force-script-chrootless --force-architecture \
        --install "$package"
fi
