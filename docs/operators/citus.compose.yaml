# A coordinator and two workers for trying alga-host on Citus. It trusts every connection, so it
# listens on loopback only; it is not for production.
name: alga-citus

x-node: &node
  image: citusdata/citus:13.2
  environment:
    POSTGRES_HOST_AUTH_METHOD: trust
  # Logical decoding lets a shard move while it is written.
  command: postgres -c wal_level=logical
  healthcheck:
    test: pg_isready -h 127.0.0.1 -U postgres
    interval: 2s
    retries: 60

services:
  coordinator:
    <<: *node
    ports: ["127.0.0.1:5432:5432"]
  worker1: *node
  worker2: *node
  join:
    image: citusdata/citus:13.2
    depends_on:
      coordinator: { condition: service_healthy }
      worker1: { condition: service_healthy }
      worker2: { condition: service_healthy }
    entrypoint: [psql, -h, coordinator, -U, postgres, -v, ON_ERROR_STOP=1]
    command:
      - --command=SELECT citus_set_coordinator_host('coordinator', 5432)
      - --command=SELECT citus_add_node('worker1', 5432)
      - --command=SELECT citus_add_node('worker2', 5432)
