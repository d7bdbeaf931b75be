# See docs/deployment.md. Settings go in docker/.env, which must set POSTGRES_PASSWORD.

x-oktacast: &oktacast
  image: oktacast:local
  build:
    context: ..
    args:
      RUST_IMAGE: ${RUST_IMAGE:-rust:1-bookworm}
      RUNTIME_IMAGE: ${RUNTIME_IMAGE:-debian:bookworm-slim}
  env_file: .env
  environment:
    DATABASE_URL: postgres://oktacast@postgres/oktacast
    # Apart from the URL, where its characters would need escaping.
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in docker/.env}
  depends_on:
    postgres:
      condition: service_healthy
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    command: postgres -c max_connections=200 -c shared_buffers=256MB -c max_wal_size=4GB
    environment:
      # From version 18 on, the image would look elsewhere and refuse this volume.
      PGDATA: /var/lib/postgresql/data
      POSTGRES_USER: oktacast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in docker/.env}
    volumes:
      - database:/var/lib/postgresql/data
    shm_size: 256mb
    stop_signal: SIGINT
    healthcheck:
      # Over TCP, since the image's first start runs a temporary server on the socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=oktacast]
      interval: 2s
      retries: 60
    restart: unless-stopped

  api:
    <<: *oktacast
    command: [serve, --no-worker]
    ports:
      # With `--scale api=3`, give a range such as 8080-8082.
      - ${PUBLISH:-127.0.0.1:8080}:8080

  worker:
    <<: *oktacast
    command: [worker]
    healthcheck:
      disable: true

volumes:
  database:
