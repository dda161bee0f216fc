# export POSTGRES_PASSWORD=...
# docker compose run --build --rm api varserve keys create admin --scope admin
# docker compose up

x-varserve: &varserve
  build: .
  init: true
  restart: unless-stopped
  environment:
    VARSERVE_DATABASE_URL: postgresql://varserve@postgres/varserve
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: varserve
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which stays closed while the image initialises the database.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "varserve"]
      interval: 2s
      retries: 30

  api:
    <<: *varserve
    command: ["varserve", "serve", "--host", "0.0.0.0", "--workers", "0"]
    # Time for the longest request to finish.
    stop_grace_period: 140s
    ports:
      # Plain HTTP, so other machines should come through a TLS proxy.
      - "127.0.0.1:${PORT:-8000}:8000"

  worker:
    <<: *varserve
    command: ["varserve", "worker"]
    healthcheck:
      disable: true

volumes:
  postgres:
