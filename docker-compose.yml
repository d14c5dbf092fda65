# The demo cluster, one container a process.
#
#   docker compose up        run it; the tables and report.html appear under ./results
#   docker compose down -v   forget its keys and state, so that the next `up` is a new run
#
# To watch it on the wall clock, at one slot every five seconds (after a `down -v`):
#
#   DEPLOY_OPTIONS="--clock=wall --speed=60" docker compose --profile monitoring up
#
# The coordinator's page is then at http://localhost:7480, Grafana on port 3000, Prometheus on 9090.
#
# For a cluster of your own, `wattmesh deploy` writes a file like this one.
name: wattmesh-demo

x-container: &container
  image: wattmesh-demo
  pull_policy: never # `setup` builds it
  user: "10001:10001"
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-process: &process
  <<: *container
  init: true
  mem_limit: 1048m
  read_only: true
  tmpfs: [/tmp]
  restart: on-failure
  depends_on:
    setup: { condition: service_completed_successfully }
  healthcheck:
    test:
      - CMD
      - bash
      - -c
      - >-
        exec 3<>/dev/tcp/127.0.0.1/7480 && printf 'HEAD /healthz HTTP/1.0\r\n\r\n' >&3
        && grep -q '^HTTP/1.. 200' <&3
    interval: 10s
    timeout: 5s
    start_period: 60s

x-monitoring: &monitoring
  profiles: [monitoring]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  # At the first start, makes the keys and puts each bundle in a volume of its own.
  setup:
    <<: *container
    build: { context: ., dockerfile: deploy/Dockerfile }
    pull_policy: build
    command: wattmesh deploy --out=/cluster --keep --overwrite ${DEPLOY_OPTIONS:-}
    network_mode: none
    restart: "no"
    volumes:
      - coordinator-bundle:/cluster/bundles/coordinator
      - grid-operator-bundle:/cluster/bundles/grid-operator
      - web-bundle:/cluster/bundles/web
      - batch-bundle:/cluster/bundles/batch
      - harbor-bundle:/cluster/bundles/harbor
      - mesa-bundle:/cluster/bundles/mesa
      - ridge-bundle:/cluster/bundles/ridge

  coordinator:
    <<: *process
    command: >-
      wattmesh coordinator /bundle --state=/state --http=0.0.0.0:7480 --listen=0.0.0.0:7400
      --address=coordinator=coordinator:7400
    ports: ["127.0.0.1:7480:7480"]
    volumes: ["coordinator-bundle:/bundle:ro", "coordinator-state:/state"]

  grid-operator:
    <<: *process
    command: >-
      wattmesh agent /bundle --state=/state --http=0.0.0.0:7480
      --address=coordinator=coordinator:7400
      --address=harbor=harbor:7400 --address=mesa=mesa:7400 --address=ridge=ridge:7400
    volumes: ["grid-operator-bundle:/bundle:ro", "grid-operator-state:/state"]

  web:
    <<: *process
    command: >-
      wattmesh agent /bundle --state=/state --http=0.0.0.0:7480
      --address=coordinator=coordinator:7400
      --address=harbor=harbor:7400 --address=mesa=mesa:7400 --address=ridge=ridge:7400
    volumes: ["web-bundle:/bundle:ro", "web-state:/state"]

  batch:
    <<: *process
    command: >-
      wattmesh agent /bundle --state=/state --http=0.0.0.0:7480
      --address=coordinator=coordinator:7400
      --address=harbor=harbor:7400 --address=mesa=mesa:7400 --address=ridge=ridge:7400
    volumes: ["batch-bundle:/bundle:ro", "batch-state:/state"]

  harbor:
    <<: *process
    command: >-
      wattmesh agent /bundle --state=/state --http=0.0.0.0:7480 --listen=0.0.0.0:7400
      --address=coordinator=coordinator:7400
    volumes: ["harbor-bundle:/bundle:ro", "harbor-state:/state"]

  mesa:
    <<: *process
    command: >-
      wattmesh agent /bundle --state=/state --http=0.0.0.0:7480 --listen=0.0.0.0:7400
      --address=coordinator=coordinator:7400
    volumes: ["mesa-bundle:/bundle:ro", "mesa-state:/state"]

  ridge:
    <<: *process
    command: >-
      wattmesh agent /bundle --state=/state --http=0.0.0.0:7480 --listen=0.0.0.0:7400
      --address=coordinator=coordinator:7400
    volumes: ["ridge-bundle:/bundle:ro", "ridge-state:/state"]

  # When all have finished, writes the results to the host. It is root only until it has given
  # ./results to the owner of this file.
  results:
    <<: *container
    user: "0:0"
    cap_add: [CHOWN, SETGID, SETUID]
    command: [as-owner.sh, /owner, /results, wattmesh, gather, /states, --into=/results]
    network_mode: none
    restart: "no"
    depends_on:
      coordinator: { condition: service_completed_successfully }
      grid-operator: { condition: service_completed_successfully }
      web: { condition: service_completed_successfully }
      batch: { condition: service_completed_successfully }
      harbor: { condition: service_completed_successfully }
      mesa: { condition: service_completed_successfully }
      ridge: { condition: service_completed_successfully }
    volumes:
      - ./results:/results
      - ./docker-compose.yml:/owner:ro
      - coordinator-state:/states/coordinator:ro
      - grid-operator-state:/states/grid-operator:ro
      - web-state:/states/web:ro
      - batch-state:/states/batch:ro
      - harbor-state:/states/harbor:ro
      - mesa-state:/states/mesa:ro
      - ridge-state:/states/ridge:ro

  monitor--prometheus:
    <<: *monitoring
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./wattmesh/bundles/monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro

  monitor--grafana:
    <<: *monitoring
    image: grafana/grafana:11.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/dashboard.json
    volumes:
      - ./wattmesh/bundles/monitoring/dashboard.json:/etc/grafana/dashboards/dashboard.json:ro
      - ./wattmesh/bundles/monitoring/dashboards.yml:/etc/grafana/provisioning/dashboards/dashboards.yml:ro
      - ./wattmesh/bundles/monitoring/datasource.yml:/etc/grafana/provisioning/datasources/datasource.yml:ro

volumes:
  coordinator-bundle:
  coordinator-state:
  grid-operator-bundle:
  grid-operator-state:
  web-bundle:
  web-state:
  batch-bundle:
  batch-state:
  harbor-bundle:
  harbor-state:
  mesa-bundle:
  mesa-state:
  ridge-bundle:
  ridge-state:
