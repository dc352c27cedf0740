# shellcheck shell=bash
# What install.sh and login.sh share. DESTDIR moves every file that they write, for the tests;
# it does not contain apt-get, useradd or systemctl.

root=${DESTDIR:-}
# shellcheck disable=SC2034  # The scripts use it.
etc=$root/etc/bandwatch
broker=$root/etc/mosquitto/bandwatch

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

need_root() {
    [[ $(id -u) == 0 ]] || die "this needs root; run it with sudo"
}

# A name goes into TOML, a password file and MQTT topics, so it is kept plain.
is_name() {
    [[ $1 =~ ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$ ]]
}

is_address() {
    [[ $1 =~ ^[A-Za-z0-9][A-Za-z0-9.-]{0,252}$ ]]
}

# write PATH MODE OWNER TEXT: in one step, and never readable by others on the way.
write() {
    local part
    part=$(mktemp "$1.XXXXXX")
    printf '%s\n' "$4" >"$part"
    chown "$3" "$part"
    chmod "$2" "$part"
    mv -fT "$part" "$1"
}

other_logins() {
    awk -F: -v name="$1" '$1 "" != name ""' "$broker/passwords"
}

has_login() {
    [[ -f $broker/passwords ]] && cut -d: -f1 "$broker/passwords" | grep -qxF -- "$1"
}

# set_login NAME PASSWORD: hashed through a file, as `mosquitto_passwd -b` would show it in ps.
set_login() {
    local plain others='' hashed
    plain=$(mktemp "$broker/login.XXXXXX")
    printf '%s:%s\n' "$1" "$2" >"$plain"
    mosquitto_passwd -U "$plain"
    hashed=$(<"$plain")
    rm "$plain"
    [[ ! -f $broker/passwords ]] || others=$(other_logins "$1")
    write "$broker/passwords" 600 mosquitto:mosquitto "${others:+$others$'\n'}$hashed"
}

new_password() {
    openssl rand -hex 24
}
