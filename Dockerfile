# For a GPU host, add: --build-arg BASE=nvidia/cuda:12.9.1-runtime-ubuntu24.04
# The binary is the same. That image brings NVRTC and NCCL, and the host brings the driver.
ARG BASE=debian:bookworm-slim

FROM rust:1.95-bookworm AS build
RUN rustup target add wasm32-unknown-unknown
WORKDIR /source
COPY . .
RUN GPIR_PAGES=require cargo build --release --locked && cp target/release/gpir /gpir

FROM $BASE
COPY --from=build /gpir /usr/local/bin/gpir
RUN install -d -o 10001 -g 10001 /data
USER 10001:10001
WORKDIR /data
ENV GPIR_LISTEN=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["gpir"]
CMD ["serve"]
