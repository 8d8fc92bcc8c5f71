# From the repository's root: docker build -f docs/operators/Dockerfile -t alga-host .
FROM rust:1.95-bookworm AS build
COPY . /source
RUN cargo install --locked --path /source --root /usr/local

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
    && useradd --system --create-home --home-dir /var/lib/alga-host alga
COPY --from=build /usr/local/bin/alga-host /usr/local/bin/
USER alga
# It holds the compile cache, and SQLite's file if no database is configured.
VOLUME /var/lib/alga-host
WORKDIR /var/lib/alga-host
ENV ALGA_LISTEN=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["alga-host"]
CMD ["serve"]
