#!/bin/sh
# Installs rigfuse from this checkout as a system service, or upgrades it. Run it as root.
# It starts nothing, and leaves rig files and journals as they are.
# With DESTDIR set it only lays the files out under that folder, and needs no root.
set -eu

source=$(cd "$(dirname "$0")/.." && pwd)
root=${DESTDIR:-}
# The service cannot see home folders, so the system's Python comes before one from pyenv or conda.
python=${PYTHON:-$(PATH=/usr/local/bin:/usr/bin command -v python3 || echo python3)}

fail() {
    echo "install.sh: $1" >&2
    exit 2
}

[ -n "$root" ] || [ "$(id -u)" -eq 0 ] || fail "run it as root"
"$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "$python is not Python 3.11 or later with venv. Install python3-venv, or name another with PYTHON="
case "$root:$("$python" -c 'import sys; print(sys.base_prefix)')" in
    :/home/* | :/root/*) fail "$python lives in a home folder, which the service cannot read. Name another with PYTHON=" ;;
esac

umask 022
"$python" -m venv "$root/opt/rigfuse"
"$root/opt/rigfuse/bin/pip" install --quiet -c "$source/requirements.txt" "$source"

install -d "$root/etc/rigfuse" "$root/usr/local/bin"
ln -sf /opt/rigfuse/bin/rigfuse "$root/usr/local/bin/rigfuse"
install -D -m 644 -t "$root/etc/systemd/system" "$source"/deploy/systemd/*.service
rules="$root/etc/udev/rules.d/70-rigfuse.rules"
[ -e "$rules" ] || install -D -m 644 "$source/deploy/udev/70-rigfuse.rules" "$rules"
if [ ! -e "$root/etc/rigfuse/rig.toml" ]; then
    "$root/opt/rigfuse/bin/rigfuse" init holdup --output - |
        sed 's|^state_dir = "state"|state_dir = "/var/lib/rigfuse/rig"|' >"$root/etc/rigfuse/rig.toml"
fi

if [ -z "$root" ]; then
    id rigfuse >/dev/null 2>&1 ||
        useradd --system --user-group --home-dir /var/lib/rigfuse --shell /usr/sbin/nologin rigfuse
    [ ! -d /run/systemd/system ] || systemctl daemon-reload
fi

echo "Installed. Edit /etc/rigfuse/rig.toml, then: systemctl enable --now rigfuse"
echo "After an upgrade: systemctl try-restart rigfuse 'rigfuse@*'"
