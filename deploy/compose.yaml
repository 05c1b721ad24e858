# Two servers on one PostgreSQL database:
#
#   export R2SERVICE_TOKEN=$(openssl rand -hex 24) POSTGRES_PASSWORD=$(openssl rand -hex 24)
#   docker compose -f deploy/compose.yaml up --build --detach
#   r2service list --server 127.0.0.1:50051,127.0.0.1:50061
#
# HTTP is on the ports 8080 and 8081.
# Keep both values for the next start. The ports are published on loopback only: add TLS before opening them.
name: r2service

x-server: &server
  build: ..
  environment:
    R2SERVICE_STORE: postgresql://r2service@database/r2service
    R2SERVICE_TOKEN: ${R2SERVICE_TOKEN:?the token that clients must send}
    R2SERVICE_HTTP: 0.0.0.0:8080
    R2SERVICE_LOG_FORMAT: json
    PGPASSWORD: ${POSTGRES_PASSWORD:?the database's password}
  depends_on:
    database:
      condition: service_healthy
  restart: unless-stopped

services:
  server-1:
    <<: *server
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:8080:8080"]

  server-2:
    <<: *server
    ports: ["127.0.0.1:50061:50051", "127.0.0.1:8081:8080"]

  database:
    image: postgres:17
    environment:
      POSTGRES_USER: r2service
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?the database's password}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, because the temporary server of the first start answers on the Unix socket.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=r2service"]
      interval: 5s
      retries: 12
    restart: unless-stopped

volumes:
  database:
