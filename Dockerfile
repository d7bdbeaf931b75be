ARG RUST_IMAGE=rust:1-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${RUST_IMAGE} AS build
WORKDIR /src
# The dependencies first, so that their layer outlives a change to the sources.
COPY Cargo.toml Cargo.lock ./
COPY src/engine/Cargo.toml src/engine/
COPY src/formats/Cargo.toml src/formats/
COPY src/science/Cargo.toml src/science/
RUN touch src/lib.rs src/engine/lib.rs src/formats/lib.rs src/science/lib.rs \
    && echo 'fn main() {}' | tee src/build.rs >src/main.rs \
    && cargo build --release --locked
COPY migrations migrations
COPY src src
RUN touch src/*.rs src/*/lib.rs && cargo build --release --locked

FROM ${RUNTIME_IMAGE}
RUN useradd --system --uid 10001 --user-group oktacast
COPY --from=build /src/target/release/oktacast /usr/local/bin/oktacast
USER 10001:10001
ENV OKTACAST_LISTEN=0.0.0.0:8080 OKTACAST_LOG_FORMAT=json
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=6s --start-period=30s CMD ["oktacast", "health"]
ENTRYPOINT ["oktacast"]
CMD ["serve"]
