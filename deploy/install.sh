#!/usr/bin/env bash
# Installs a hub or a node on Raspberry Pi OS from a checkout, or from the folder that
# `bandwatch deploy` writes. Run it again to upgrade.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C
umask 022

deploy=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck source-path=SCRIPTDIR source=lib/common.sh
. "$deploy/lib/common.sh"
# shellcheck source-path=SCRIPTDIR source=lib/certificates.sh
. "$deploy/lib/certificates.sh"

venv=$root/opt/bandwatch
units=$root/etc/systemd/system
# What is still to be restarted. It is on disk, so that the next run finishes one that was cut off.
due=$root/var/lib/bandwatch-install
VERSION_1_ACL_SHA256=ecfc952003b2a0a713b9604bf4f9bc12859c1b873a122159c141e13cd698fc4d

usage() {
    cat <<END
usage: sudo $0 hub [ADDRESS...]
       sudo $0 node [LOGIN_FILE]

hub   The broker and the fusion host. ADDRESS is a name or an IPv4 address by which nodes reach
      this machine; they are given the first. Default: its host name, with .local.
node  A sensing node. LOGIN_FILE comes from login.sh on the hub, and is needed once.

Existing settings and secrets are never replaced.
END
}

# Each step sets `affects` to what must be restarted if the step changes a file.
changed() {
    local name
    echo "$1"
    mkdir -p "$due"
    for name in $affects; do touch "$due/$name"; done
}

# keep PATH MODE OWNER TEXT: a file that is the user's once it exists.
keep() {
    [[ ! -e $1 && ! -L $1 ]] || return 0
    mkdir -p "$(dirname "$1")"
    changed "writing $1"
    write "$@"
}

# offer SOURCE PATH [MODE OWNER]: the same for a shipped file, with a word if it differs.
offer() {
    keep "$2" "${3:-644}" "${4:-root:root}" "$(<"$deploy/$1")"
    cmp -s "$deploy/$1" "$2" || echo "keeping $2, which differs from $deploy/$1"
}

# update SOURCE PATH: a file that follows the shipped one.
update() {
    ! cmp -s "$deploy/$1" "$2" || return 0
    mkdir -p "$(dirname "$2")"
    changed "writing $2"
    write "$2" 644 root:root "$(<"$deploy/$1")"
}

install_packages() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${missing[@]}"
}

# add_folder PATH MODE USER
add_folder() {
    [[ ! -d $1 ]] || return 0
    mkdir -p "$(dirname "$1")"
    mkdir -m "$2" "$1"
    chown "$3:$3" "$1"
}

# add_user NAME [GROUPS]: with its unit's folders. Commands need them before the first start, and
# systemd fails a unit whose folders it must make or mend on a read-only card.
add_user() {
    getent passwd "$1" >/dev/null ||
        useradd --system --user-group --groups "${2:-}" --home-dir "/var/lib/$1" \
            --no-create-home --shell /usr/sbin/nologin "$1"
    add_folder "$root/var/lib/$1" 750 "$1"
    add_folder "$root/var/cache/$1" 755 "$1"
}

# install_system [PACKAGE...]: what both a hub and a node need.
install_system() {
    # HOSTTYPE is what bash was built for, where uname would name the kernel's architecture.
    # On 32-bit ARM the dongle's library comes from Debian, and so does the BLAS that NumPy needs.
    [[ $HOSTTYPE != arm* ]] || set -- "$@" rtl-sdr libopenblas0
    install_packages python3-venv chrony fake-hwclock "$@"
    keep_time
}

# A Pi has no clock battery, and chrony displaces systemd-timesyncd, which would save the time.
keep_time() {
    local name main=$root/etc/chrony/chrony.conf
    for name in bandwatch-save-clock.{service,timer}; do
        affects='units save-clock' update "systemd/$name" "$units/$name"
    done
    affects=chrony offer chrony/step.conf "$root/etc/chrony/conf.d/bandwatch-step.conf"
    # Only Debian's own line: any other is the user's choice.
    grep -qsx 'makestep 1 3' "$main" || return 0
    affects=chrony changed "turning off 'makestep 1 3' in $main"
    sed -i --follow-symlinks 's|^makestep 1 3$|# See conf.d/bandwatch-step.conf.\n#&|' "$main"
}

# Newer Mosquitto wants its ACL, like its passwords, to be its own and closed to others.
install_acl() {
    local acl=$broker/acl
    if [[ -f $acl && $(sha256sum <"$acl") == "$VERSION_1_ACL_SHA256"* ]]; then
        changed "upgrading $acl, which was never edited"
        write "$acl" 600 mosquitto:mosquitto "$(<"$deploy/mosquitto/acl")"
    fi
    offer mosquitto/acl "$acl" 600 mosquitto:mosquitto
    [[ -n $(find -L "$acl" -perm /007) ]] || return 0
    changed "giving $acl to mosquitto alone"
    chown mosquitto:mosquitto "$acl"
    chmod 600 "$acl"
}

# Sets program: the wheel that `bandwatch deploy` put here, or else the checkout around this folder.
find_program() {
    local wheels=("$deploy"/bandwatch-*.whl)
    ((${#wheels[@]} == 1)) || die "$deploy holds several wheels; remove all but one"
    program=${wheels[0]}
    [[ ! -f $program ]] || return 0
    program=$(dirname "$deploy")
    [[ -f $program/pyproject.toml && -f $program/bandwatch/__init__.py ]] ||
        die "$deploy has no wheel and is not in a checkout; write it with 'bandwatch deploy DIR'"
}

program_checksum() {
    if [[ -f $program ]]; then
        sha256sum <"$program"
    else
        (cd "$program" &&
            find pyproject.toml bandwatch bandwatch_cli bandwatch_tools fusion_host node_agent sdr \
                -name __pycache__ -prune -o -type f ! -name '*.so' -print0 | sort -z |
            xargs -0 sha256sum | sha256sum)
    fi
}

# By its path: the name on PyPI is not this project's.
install_program() {
    local extras='' stamp
    [[ ! -f $units/bandwatch-host.service ]] || extras=web
    # A wheel that was built elsewhere does not ask for it on a Pi: see hatch_build.py.
    [[ $HOSTTYPE != aarch64 ]] || extras+=${extras:+,}driver
    extras=${extras:+[$extras]}
    stamp=$extras$(program_checksum)
    [[ ! -f $venv/stamp || $(<"$venv/stamp") != "$stamp" ]] || return 0
    affects='node host' changed "installing $program into $venv"
    [[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
    "$venv/bin/pip" install --no-cache-dir "$program$extras"
    # pip passes over a wheel whose version is installed, even if its code differs.
    [[ ! -f $program ]] ||
        "$venv/bin/pip" install --no-cache-dir --no-index --no-deps --force-reinstall "$program"
    mkdir -p "$root/usr/local/bin"
    ln -sfn /opt/bandwatch/bin/bandwatch "$root/usr/local/bin/bandwatch"
    write "$venv/stamp" 644 root:root "$stamp"
}

# The wheel of `bandwatch deploy` suits any machine, so it brings the core as C.
build_core() {
    local build=("$venv/bin/python" -I -m node_agent.core)
    [[ -f $units/bandwatch-node.service ]] || return 0
    ! "${build[@]}" --check || return 0
    if "${build[@]}"; then
        affects=node changed "the node will use the compiled core"
    else
        echo "the node will use NumPy instead of the compiled core, which takes more CPU"
    fi
}

install_hub() {
    local address password
    for address; do
        is_address "$address" || die "'$address' is not a host name or an IPv4 address"
    done
    check_certified "$@"
    (($#)) || set -- "$(hostname -s).local"
    install_system openssl mosquitto mosquitto-clients
    add_user bandwatch-host

    affects=mosquitto
    make_authority
    certify_broker "$@"
    install_acl
    offer mosquitto/bandwatch.conf "$root/etc/mosquitto/conf.d/bandwatch.conf"
    if [[ ! -f $etc/host.password ]] || ! has_login host; then
        password=$(new_password)
        affects='mosquitto host' changed "adding the host's login"
        keep "$etc/host.password" 640 root:bandwatch-host "$password"
        set_login host "$(<"$etc/host.password")"
    fi

    affects=chrony offer chrony/hub.conf "$root/etc/chrony/conf.d/bandwatch-hub.conf"
    [[ -f $etc/host.toml ]] || affects=enable-host changed "setting up the host"
    affects=host offer settings/host.toml "$etc/host.toml"
    affects='units host' update systemd/bandwatch-host.service "$units/bandwatch-host.service"
}

# Sets id, hub, password and authority. The file is read as data, never run.
read_login() {
    [[ -f $1 && -r $1 ]] || die "cannot read the file $1; make it on the hub with login.sh"
    local text
    text=$(head -c 16384 -- "$1" | tr -d '\r\0')
    id=$(sed -n 's/^login //p' <<<"$text")
    hub=$(sed -n 's/^hub //p' <<<"$text")
    password=$(sed -n 's/^password //p' <<<"$text")
    authority=$(sed -n '/^-----BEGIN CERTIFICATE-----$/,/^-----END CERTIFICATE-----$/p' <<<"$text")
    if ! is_name "$id" || ! is_address "$hub" || [[ ! $password =~ ^[0-9a-f]{48}$ ]] ||
        [[ $authority != *'-----END CERTIFICATE-----' ]]; then
        die "$1 is not a whole login file; make it on the hub with login.sh"
    fi
    [[ $id != viewer ]] || die "the viewer's login cannot report; make one with the node's name"
}

# refuse_other PATH TEXT
refuse_other() {
    [[ ! -f $1 || $(<"$1") == "$2" ]] ||
        die "$1 belongs to another login or hub; to take the new one, remove that file first"
}

take_login() {
    affects=node
    keep "$etc/ca.crt" 644 root:root "$authority"
    keep "$etc/node.password" 640 root:bandwatch-node "$password"
    keep "$etc/node.toml" 644 root:root \
        "$(sed "s|\"north\"|\"$id\"|; s|//hub.local|//$hub|" "$deploy/settings/node.toml")"
    # The hub cannot take the time from itself.
    [[ -f $units/bandwatch-host.service ]] ||
        affects=chrony keep "$root/etc/chrony/conf.d/bandwatch-node.conf" 644 root:root \
            "$(sed "s|hub.local|$hub|" "$deploy/chrony/node.conf")"
    grep -qF "\"$id\"" "$etc/node.toml" ||
        echo "keeping $etc/node.toml; set id and username in it to \"$id\""
}

install_node() {
    (($# <= 1)) || die "give one login file"
    if (($#)); then
        read_login "$1"
        refuse_other "$etc/ca.crt" "$authority"
        refuse_other "$etc/node.password" "$password"
    elif [[ ! -f $etc/node.toml ]]; then
        die "a new node needs its login file; make it on the hub with login.sh"
    fi
    install_system gcc libc6-dev libfftw3-single3
    add_user bandwatch-node plugdev,dialout
    if (($#)); then take_login; fi
    affects=usb update udev/60-bandwatch.rules "$root/etc/udev/rules.d/60-bandwatch.rules"
    affects=usb update modprobe/bandwatch.conf "$root/etc/modprobe.d/bandwatch.conf"
    affects='units node' update systemd/bandwatch-node.service "$units/bandwatch-node.service"
}

# when NAME COMMAND...: run it if a step has asked for it.
when() {
    [[ -f $due/$1 ]] || return 0
    "${@:2}"
    rm "$due/$1"
}

free_dongles() {
    modprobe -r dvb_usb_rtl28xxu || echo "the kernel's TV driver is still loaded; reboot"
    udevadm control --reload
    udevadm trigger --subsystem-match=usb --attr-match=idVendor=0bda
}

# A service that the user has stopped stays stopped.
refresh() {
    [[ ! -f $units/$1.service ]] || systemctl try-restart "$1"
}

restart_what_changed() {
    when units systemctl daemon-reload
    when save-clock systemctl enable --now bandwatch-save-clock.timer
    when usb free_dongles
    when chrony systemctl restart chrony
    when mosquitto systemctl restart mosquitto
    when host refresh bandwatch-host
    when enable-host systemctl enable --now bandwatch-host
    when node refresh bandwatch-node
}

case ${1:-} in
hub | node) ;;
-h | --help) usage && exit ;;
*) usage >&2 && exit 2 ;;
esac
need_root
find_program
"install_$1" "${@:2}"
install_program
build_core
restart_what_changed
echo "the $1 is installed"
# A new node is not started: it would calibrate before its settings have been looked at.
if [[ $1 == node ]] && ! systemctl is-enabled --quiet bandwatch-node; then
    cat <<'END'
Next, edit /etc/bandwatch/node.toml, and then run:
  sudo -u bandwatch-node bandwatch doctor --config /etc/bandwatch/node.toml
  sudo -u bandwatch-node bandwatch calibrate --config /etc/bandwatch/node.toml
  sudo systemctl enable --now bandwatch-node
END
fi
