#!/bin/sh
# Serve HTTP and JSON on HTTP_LISTEN, for the server or router at GRPC_ADDRESS. Arguments go to Envoy.
set -eu
here=$(cd "$(dirname "$0")" && pwd)

socket() {
    if ! printf '%s\n' "$2" | grep -Eqx '([[:alnum:]._-]+|\[[[:xdigit:]:.]+\]):[0-9]+'; then
        echo "$1 must be HOST:PORT" >&2
        exit 2
    fi
    echo "{address: \"$(echo "${2%:*}" | tr -d '[]')\", port_value: ${2##*:}}"
}
listen=$(socket HTTP_LISTEN "${HTTP_LISTEN:-127.0.0.1:8080}")
server=$(socket GRPC_ADDRESS "${GRPC_ADDRESS:-127.0.0.1:50051}")

config=$(sed -e "s|{address: 127.0.0.1, port_value: 8080}|$listen|" \
    -e "s|{address: 127.0.0.1, port_value: 50051}|$server|" \
    -e "s|proto_descriptor: .*|proto_descriptor_bin: $(base64 <"$here/variegate.binpb" | tr -d '\n')|" \
    "$here/http.yaml")
exec envoy --disable-hot-restart --config-yaml "$config" "$@"
