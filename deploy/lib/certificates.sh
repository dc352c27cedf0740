# shellcheck shell=bash disable=SC2154  # common.sh sets the folders.
# The hub's own authority, and the certificate that it signs for the broker.

# Nobody visits a mast to renew a certificate.
DAYS=7300

new_key() {
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256
}

make_authority() {
    local text
    [[ ! -f $etc/ca.crt ]] || return 0
    if [[ ! -f $etc/ca.key ]]; then
        text=$(new_key)
        keep "$etc/ca.key" 600 root:root "$text"
    fi
    text=$(openssl req -x509 -key "$etc/ca.key" -days "$DAYS" -subj "/CN=Bandwatch authority" \
        -addext keyUsage=critical,keyCertSign)
    keep "$etc/ca.crt" 644 root:root "$text"
}

is_ip() {
    [[ $1 =~ ^[0-9.]+$ ]]
}

# certify_broker ADDRESS...
certify_broker() {
    local address names=DNS:localhost,IP:127.0.0.1 text
    # login.sh gives the first address to the nodes.
    [[ -f $broker/broker.crt && -f $etc/hub-address ]] || write "$etc/hub-address" 644 root:root "$1"
    [[ ! -f $broker/broker.crt ]] || return 0
    [[ -f $etc/ca.key ]] || die "$etc/ca.crt has no ca.key beside it, so it cannot sign the" \
        "broker's certificate; restore the key, or remove ca.crt to start a new network"
    for address; do
        if is_ip "$address"; then names+=,IP:$address; else names+=,DNS:$address; fi
    done
    if [[ ! -f $broker/broker.key ]]; then
        text=$(new_key)
        keep "$broker/broker.key" 600 mosquitto:mosquitto "$text"
    fi
    text=$(openssl req -x509 -key "$broker/broker.key" -days "$DAYS" -subj "/CN=Bandwatch broker" \
        -CA "$etc/ca.crt" -CAkey "$etc/ca.key" -addext basicConstraints=critical,CA:FALSE \
        -addext extendedKeyUsage=serverAuth -addext "subjectAltName=$names")
    keep "$broker/broker.crt" 644 root:root "$text"
}

# check_certified ADDRESS...: an existing certificate is kept, so it must already name them.
check_certified() {
    local address check
    [[ -f $broker/broker.crt ]] || return 0
    for address; do
        if is_ip "$address"; then check=-checkip; else check=-checkhost; fi
        [[ $(openssl x509 -in "$broker/broker.crt" -noout "$check" "$address") == *"does match"* ]] ||
            die "the broker's certificate does not name $address; remove $broker/broker.crt" \
                "and run this again with every address that nodes use"
    done
}
