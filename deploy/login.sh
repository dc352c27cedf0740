#!/usr/bin/env bash
# Adds and removes the broker's logins, on the hub.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

# shellcheck source-path=SCRIPTDIR source=lib/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"

usage() {
    cat <<END
usage: sudo $0 add NAME FILE
       sudo $0 remove NAME

NAME is a node's id, or "viewer" for the login that only reads. FILE gets the password, the hub's
address and its authority's certificate: take it to the node, install with it, and delete it.
END
}

add() {
    local password
    ! has_login "$1" || die "$1 has a login; for a new password, first run: login.sh remove $1"
    [[ ! -e $2 && ! -L $2 ]] || die "$2 exists; remove it, or name another file"
    [[ -d $(dirname -- "$2") ]] || die "there is no folder for $2; check the path"
    password=$(new_password)
    # The file comes first: a login whose password was never saved would be of no use.
    write "$(realpath -- "$2")" 600 "${SUDO_UID:-0}:${SUDO_GID:-0}" "login $1
hub $(<"$etc/hub-address")
password $password
$(<"$etc/ca.crt")"
    set_login "$1" "$password"
    systemctl reload mosquitto
    echo "added $1; its password is in $2"
}

remove() {
    local others
    has_login "$1" || die "there is no login $1; the logins are" \
        "$(cut -d: -f1 "$broker/passwords" | xargs)"
    others=$(other_logins "$1")
    write "$broker/passwords" 600 mosquitto:mosquitto "$others"
    # On a reload Mosquitto also drops the clients whose login has gone.
    systemctl reload mosquitto
    echo "removed $1"
}

case ${1:-}:$# in
add:3 | remove:2) ;;
-h:1 | --help:1) usage && exit ;;
*) usage >&2 && exit 2 ;;
esac
need_root
[[ -f $broker/passwords ]] || die "this is not the hub; run install.sh hub here first"
is_name "$2" || die "a name has up to 64 letters, digits, dots, hyphens and underscores"
[[ $2 != host ]] || die "host is the fusion host's own login; choose another name"
"$@"
