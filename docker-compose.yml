# docker compose up                                 serves the demo
# VARIEGATE_INDEX=./ads.index docker compose up     serves your index
# docker compose --profile log up                   adds three NATS nodes, for replicas' --log
name: variegate

x-confined: &confined
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-nats: &nats
  <<: *confined
  profiles: [log]
  image: nats:2.15.1
  read_only: true
  entrypoint:
    - /nats-server
    - --config=/etc/nats/nats.conf
    - --store_dir=/data
    - --cluster_name=variegate
    - --cluster=nats://0.0.0.0:6222
    - --routes=nats://nats-0:6222,nats://nats-1:6222,nats://nats-2:6222

services:
  variegate:
    <<: *confined
    build: .
    image: variegate
    pull_policy: build
    # Compose cannot choose between two commands. With exec, signals still reach the server.
    entrypoint:
      - sh
      - -c
      - if [ -n "$$VARIEGATE_INDEX" ]; then exec variegate serve; else exec variegate demo --serve; fi
    environment:
      VARIEGATE_INDEX: ${VARIEGATE_INDEX:+/index}
      VARIEGATE_PROCESSES: ${VARIEGATE_PROCESSES:-1}
    read_only: true
    tmpfs: [/tmp]
    volumes:
      - kernels:/cache
      - type: bind
        source: ${VARIEGATE_INDEX:-/dev/null}
        target: /index
        read_only: true
        bind:
          create_host_path: false
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:9464:9464
    # Longer than --drain-timeout.
    stop_grace_period: 30s

  http:
    <<: *confined
    image: envoyproxy/envoy:v1.40.2
    user: "10001:10001"
    entrypoint: [sh, /etc/envoy/http.sh, --concurrency, "2"]
    environment:
      HTTP_LISTEN: 0.0.0.0:8080
      GRPC_ADDRESS: variegate:50051
    read_only: true
    volumes:
      - ./deploy/envoy:/etc/envoy:ro
    ports:
      - 127.0.0.1:8080:8080
    depends_on: [variegate]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    read_only: true
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - metrics:/prometheus
    ports:
      - 127.0.0.1:9090:9090

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      # Visitors may look, and nobody can log in, so there is no default password to change.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/variegate.json
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    ports:
      - 127.0.0.1:3000:3000
    depends_on: [prometheus]

  nats-0:
    <<: *nats
    command: [--name=nats-0]
    volumes: ["./deploy/nats:/etc/nats:ro", "nats-0:/data"]
    ports: ["127.0.0.1:4222:4222"]

  nats-1:
    <<: *nats
    command: [--name=nats-1]
    volumes: ["./deploy/nats:/etc/nats:ro", "nats-1:/data"]
    ports: ["127.0.0.1:4223:4222"]

  nats-2:
    <<: *nats
    command: [--name=nats-2]
    volumes: ["./deploy/nats:/etc/nats:ro", "nats-2:/data"]
    ports: ["127.0.0.1:4224:4222"]

volumes:
  kernels:
  metrics:
  nats-0:
  nats-1:
  nats-2:
