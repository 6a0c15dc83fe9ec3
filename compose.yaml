# Postern on PostgreSQL. It needs two secrets in .env: see docs/operating.md.
services:
  postern:
    build: .
    restart: unless-stopped
    stop_grace_period: 20s
    ports:
      - 127.0.0.1:5500:5500
    environment:
      POSTERN_ISSUER: ${POSTERN_ISSUER:-http://localhost:5500}
      POSTERN_MASTER_KEY: ${POSTERN_MASTER_KEY:?make one with openssl rand -hex 32}
      POSTERN_DATABASE_URL: postgres://postern:${POSTGRES_PASSWORD:?make one with openssl rand -hex 32}@database/postern
      POSTERN_TRUST_PROXY: ${POSTERN_TRUST_PROXY:-}
      # POSTERN_CONFIG: /etc/postern.yaml
    # volumes:
    #   - ./postern.yaml:/etc/postern.yaml:ro
    depends_on:
      database:
        condition: service_healthy

  database:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: postern
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?make one with openssl rand -hex 32}
    volumes:
      - database:/var/lib/postgresql
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, postern]
      interval: 2s
      retries: 30

volumes:
  database:
