# BASE is any glibc image with Python 3.10 to 3.13 and its venv module.
ARG BASE=python:3.13-slim

FROM ${BASE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY r2service r2service
RUN python3 -m venv /opt/r2service \
    && /opt/r2service/bin/pip install --quiet --no-cache-dir --constraint constraints.txt '.[postgres]'

FROM ${BASE}
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data r2service \
    && install -d -o r2service -g r2service /data
COPY --from=build /opt/r2service /opt/r2service
COPY deploy/healthcheck.py /opt/r2service/healthcheck.py

# The server refuses this address until it is given a token, a client authority or R2SERVICE_NO_AUTH=1.
ENV PATH=/opt/r2service/bin:$PATH \
    R2SERVICE_LISTEN=0.0.0.0:50051 \
    R2SERVICE_HEALTH=127.0.0.1:50052 \
    R2SERVICE_STORE=/data/store
# A number, so that Kubernetes can see that it is not root.
USER 10001:10001
WORKDIR /data
VOLUME /data
# gRPC; and HTTP, once R2SERVICE_HTTP=0.0.0.0:8080 turns it on.
EXPOSE 50051 8080
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["python", "/opt/r2service/healthcheck.py"]
ENTRYPOINT ["r2service"]
CMD ["serve"]
