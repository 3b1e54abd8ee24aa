# Envoy's preStop hook. A signal stops Envoy at once, which would break open writes. The image has
# bash, and no curl.
admin() {
    exec 3<>"/dev/tcp/127.0.0.1/${ADMIN_PORT:-9901}"
    printf '%s HTTP/1.1\r\nHost: admin\r\nConnection: close\r\nContent-Length: 0\r\n\r\n' "$1" >&3
    cat <&3
}

# Until the Service has stopped sending new connections here.
sleep "${SETTLE_SECONDS:-5}"
# From now on each answer comes with a GOAWAY, and so clients move to another Envoy.
admin "POST /drain_listeners?graceful&skip_exit"
sleep "${SETTLE_SECONDS:-5}"
while admin "GET /stats?filter=downstream_rq_active" | grep -Eq '^http\.(clients|shards|json)\..*: [1-9]'; do
    sleep 0.1
done
