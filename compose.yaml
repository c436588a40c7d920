# Kafka and Postgres on loopback, to try Freshet against: docker compose up
services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ['127.0.0.1:9092:9092']
  postgres:
    image: postgres:17
    ports: ['127.0.0.1:5432:5432']
    environment:
      POSTGRES_USER: freshet
      POSTGRES_PASSWORD: ${PGPASSWORD:?set PGPASSWORD to the password that the server should have}
