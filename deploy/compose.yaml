# PostgreSQL, three replicas behind nginx, and the publisher, on one machine. docs/guides/production.md has the steps.
name: catgate

x-catgate: &catgate
  image: catgate
  pull_policy: never
  user: ${CATGATE_USER:?give the UID:GID that owns the policy's folder}
  volumes:
    - ${CATGATE_FOLDER:?give the policy's folder}:/var/lib/catgate
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits:
    core: 0
  init: true
  restart: unless-stopped
  networks: [front, data]
  depends_on:
    postgres:
      condition: service_healthy

x-database: &database
  CATGATE_DATABASE_URL: postgres://catgate@postgres/catgate
  PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: catgate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    command: [postgres, -c, max_connections=200]
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, catgate]
      interval: 2s
      retries: 30
    restart: unless-stopped
    networks: [data]

  catgate:
    <<: *catgate
    environment: *database
    # Add --content-keys, --max-streams and the like here.
    command:
      - service
      - --listen=0.0.0.0:7677
      - --admin-listen=0.0.0.0:7678
      - --trusted-hops=1
      - --rate-limit=6000
      - --request-log=-
      - --drain=5s
    deploy:
      replicas: 3
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:7677/ready"]
      interval: 5s
    stop_grace_period: 30s

  publisher:
    <<: *catgate
    environment:
      <<: *database
      # Whichever of these the target needs.
      CATGATE_REDIS_URL:
      CLOUDFLARE_ACCOUNT_ID:
      CLOUDFLARE_API_TOKEN:
      FASTLY_API_TOKEN:
    command:
      - publish
      - --target=${CATGATE_TARGET:?give fastly, spin or workers}
      - --watch
      - --listen=0.0.0.0:7680
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:7680/health"]
      interval: 15s

  nginx:
    image: nginx:1.28
    volumes:
      - ./nginx.conf:/etc/nginx/conf.d/default.conf:ro
      - ${CATGATE_TLS:?give a folder that holds cert.pem and key.pem}:/etc/nginx/tls:ro
    ports:
      - "443:8443"
      - "127.0.0.1:7678:7678"
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    networks: [front]
    depends_on: [catgate]

networks:
  front:
  data:
    internal: true

volumes:
  database:
