#!/usr/bin/env bash
# Install or upgrade moxd as a service. Configuration and state are never changed once they exist.
set -euo pipefail

usage="usage: sudo $0 [--uninstall] [--root DIR]"
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-python3}
root=""
action=install_moxd

fail() {
    echo "moxd: $1" >&2
    exit "${2:-1}"
}

# In a scratch root there is no systemd to tell.
manage() {
    if [ -z "$root" ]; then systemctl "$@"; fi
}

check_machine() {
    [ "$(getconf LONG_BIT)" = 64 ] ||
        fail "this system is 32-bit, and numba has no builds for it. Install 64-bit Raspberry Pi OS."
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "Python 3.11 or later is needed, as on Raspberry Pi OS bookworm or trixie."
    "$python" -c 'import ensurepip' 2>/dev/null || fail "run this first: sudo apt install python3-venv"
}

# Each install is built beside the one in use, which is only replaced once the new one works.
build_release() {
    mkdir -p "$root/opt/moxd"
    release=$(mktemp -d "$root/opt/moxd/release-XXXXXX")
    trap 'rm -rf "$release"' EXIT
    chmod 755 "$release"
    "$python" -m venv "$release"
    "$release/bin/pip" install --quiet --only-binary :all: "${checkout}[demo,report]"
    "$release/bin/moxd" --version
    trap - EXIT
}

install_moxd() {
    check_machine
    build_release
    local was_running=""
    if [[ $(manage is-active moxd || true) =~ ^(active|activating|reloading)$ ]]; then
        was_running=yes
        systemctl stop moxd
    fi
    ln -sfn "$(basename "$release")" "$root/opt/moxd/current"
    find "$root/opt/moxd" -maxdepth 1 -name 'release-*' ! -path "$release" -exec rm -rf {} +
    rm -rf "$root/var/cache/moxd"

    mkdir -p "$root/usr/local/bin" "$root/etc/moxd"
    ln -sfn ../../../opt/moxd/current/bin/moxd "$root/usr/local/bin/moxd"
    install -D -m 644 "$checkout/systemd/moxd.service" "$root/etc/systemd/system/moxd.service"
    install -D -m 644 "$checkout/systemd/moxd.sysusers" "$root/etc/sysusers.d/moxd.conf"
    if [ "$(id -u)" = 0 ]; then systemd-sysusers --root "${root:-/}" moxd.conf; fi
    [ -e "$root/etc/moxd/moxd.toml" ] || "$release/bin/moxd" init --config "$root/etc/moxd/moxd.toml"
    [ -e "$root/etc/moxd/mqtt_password" ] || install -m 600 /dev/null "$root/etc/moxd/mqtt_password"

    manage daemon-reload
    if [ -n "$was_running" ]; then
        systemctl start --no-block moxd
        echo "Upgraded. The service is compiling its filters: journalctl -fu moxd"
    else
        echo "Installed. When the check passes: sudo systemctl enable --now moxd"
    fi
}

uninstall_moxd() {
    if [ -e "$root/etc/systemd/system/moxd.service" ]; then manage disable --now moxd; fi
    rm -rf "$root/opt/moxd" "$root/var/cache/moxd"
    rm -f "$root/usr/local/bin/moxd" "$root/etc/systemd/system/moxd.service" "$root/etc/sysusers.d/moxd.conf"
    manage daemon-reload
    echo "Removed. Kept: $root/etc/moxd, $root/var/lib/moxd and the user moxd."
}

while [ $# -gt 0 ]; do
    case $1 in
    --uninstall) action=uninstall_moxd ;;
    --root)
        [ -d "${2:-}" ] || fail "--root needs a folder that exists. $usage" 2
        root=$(cd "$2" && pwd)
        shift
        ;;
    -h | --help) echo "$usage" && exit ;;
    *) fail "$usage" 2 ;;
    esac
    shift
done
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "this needs root. $usage" 2
umask 022
"$action"
