#!/bin/sh
# Build a Debian package that holds edgepv and all its libraries, so it installs without network.
#
#   sh firmware_tools/deb/build.sh OUT_DIR ARCH PYTHON_VERSION
#   sh firmware_tools/deb/build.sh dist arm64 3.11
#
# amd64 and arm64 build on any Linux, and armhf only on itself. No root is needed.
# Prints the package's path. PYTHON names the interpreter that builds; DEB_COMPRESSION is xz, gzip
# or none.
set -eu
[ $# -eq 3 ] || { sed -n '2,9s/^# \{0,1\}//p' "$0" >&2; exit 2; }
out=$1 arch=$2 python_version=$3
here=$(cd "$(dirname "$0")" && pwd)
checkout=$here/../..

# Every wheel that Debian 12, with glibc 2.36, can load.
platforms() {
    printf -- '--platform manylinux2014_%s ' "$1"
    for glibc in $(seq 17 36); do printf -- '--platform manylinux_2_%s_%s ' "$glibc" "$1"; done
}

personality=
case $arch in
    amd64) platform=$(platforms x86_64) ;;
    arm64) platform=$(platforms aarch64) ;;
    armhf)
        [ "$(dpkg --print-architecture)" = armhf ] || {
            echo "armhf builds only on a 32-bit Raspberry Pi OS, whose pip has the wheels" >&2
            exit 2
        }
        # Under a 64-bit kernel, pip would otherwise choose LiteRT, which has no 32-bit wheel.
        platform='' personality='setarch linux32'
        ;;
    *) echo "$arch: choose amd64, arm64 or armhf" >&2; exit 2 ;;
esac

# Not /tmp, which is often small and in memory.
work=$(mktemp -d "${TMPDIR:-/var/tmp}/edgepv-deb.XXXXXX")
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
umask 022
root=$work/root
venv=$root/usr/lib/edgepv
site_packages=$venv/lib/python$python_version/site-packages

# From a copy, so that the build leaves nothing in the checkout and takes nothing stale from it.
mkdir -p "$work/source"
(cd "$checkout" && cp -R LICENSE README.md pyproject.toml setup.cfg edgepv training firmware_tools \
    "$work/source")
"${PYTHON:-python3}" -m venv "$work/tools"
pip() { $personality "$work/tools/bin/python" -m pip --quiet --disable-pip-version-check "$@" >&2; }
pip wheel --no-deps --wheel-dir "$work/wheel" "$work/source"
# shellcheck disable=SC2086  # $platform is many words
pip install --target "$site_packages" --no-compile --no-warn-conflicts --only-binary :all: \
    --python-version "$python_version" $platform "$work"/wheel/edgepv-*.whl
rm -rf "${site_packages:?}/bin"
for library in numpy scipy pandas h5py; do
    find "$site_packages/$library" -type d -name tests -prune -exec rm -rf {} +
done

# A virtual environment on the system's Python, so that child processes find the same libraries.
mkdir -p "$venv/bin" "$root/usr/bin"
ln -s "/usr/bin/python$python_version" "$venv/bin/python"
printf 'home = /usr/bin\ninclude-system-site-packages = false\n' >"$venv/pyvenv.cfg"
for program in edgepv edgepv-ota; do
    printf '#!/usr/lib/edgepv/bin/python -I\nfrom %s.cli import main\n\nraise SystemExit(main())\n' \
        "$(echo $program | tr - _)" >"$root/usr/bin/$program"
    chmod 755 "$root/usr/bin/$program"
done

install -D -m 644 -t "$root/usr/lib/systemd/system" "$checkout"/systemd/*.service \
    "$checkout"/systemd/*.timer "$checkout"/systemd/*.path
install -D -m 644 "$checkout/systemd/edgepv.sysusers" "$root/usr/lib/sysusers.d/edgepv.conf"
install -D -m 644 "$checkout/LICENSE" "$root/usr/share/doc/edgepv/copyright"
install -D -m 755 -t "$root/DEBIAN" "$here/postinst" "$here/prerm" "$here/postrm"

version=$(basename "$work"/wheel/edgepv-*.whl | cut -d- -f2)+py$python_version
cat >"$root/DEBIAN/control" <<CONTROL
Package: edgepv
Version: $version
Architecture: $arch
Maintainer: The edgepv project
Section: misc
Priority: optional
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: python$python_version, libc6 (>= 2.36), libstdc++6, zlib1g, systemd$(
    [ "$arch" != armhf ] || echo ', libopenblas0-pthread, libgfortran5, libhdf5-dev')
Recommends: ca-certificates
Suggests: mosquitto
Description: solar power forecaster for the site's own gateway
 Learns its roof from a meter and from weather forecasts, and publishes over MQTT.
 The libraries that it bundles carry their licences in their dist-info folders.
CONTROL

mkdir -p "$out"
package=$out/edgepv_${version}_$arch.deb
dpkg-deb --root-owner-group "-Z${DEB_COMPRESSION:-xz}" --build "$root" "$package" >&2
echo "$package"
