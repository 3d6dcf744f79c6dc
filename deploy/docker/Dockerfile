# From the project's root: docker build -f deploy/docker/Dockerfile -t floc-stream:0.4.0 .
FROM python:3.11-slim-bookworm AS base
# numba's cache is keyed by CPU model. Code for a generic one is found on whichever node runs it.
ENV PATH=/opt/floc/bin:$PATH \
    NUMBA_CPU_NAME=generic

FROM base AS build
# For any dependency that has no wheel for this platform.
RUN apt-get update && apt-get install --yes --no-install-recommends build-essential
WORKDIR /src
COPY LICENSE README.md pyproject.toml ./
COPY schemas schemas
COPY floc_stream floc_stream
RUN python -m venv /opt/floc && /opt/floc/bin/pip install --no-cache-dir ".[otlp,registry]"
COPY scripts/compile_kernels.py /build/
# The cache is also keyed by the sources' path, so this must import the installed package.
RUN NUMBA_CACHE_DIR=/opt/floc/kernels /opt/floc/bin/python /build/compile_kernels.py
COPY deploy/docker/entrypoint /opt/floc/entrypoint
RUN chmod 755 /opt/floc/entrypoint && chmod -R a+rX /opt/floc

FROM base
COPY --from=build /opt/floc /opt/floc
# Group 0 may write too, for platforms that run a container under a uid of their own choosing.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp floc \
    && install -d -o floc -g 0 -m 0770 /data
ENV NUMBA_CACHE_DIR=/tmp/kernels \
    FLOC_DATA_DIR=/data \
    FLOC_WEB_HOST=0.0.0.0
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 6066
ENTRYPOINT ["/opt/floc/entrypoint", "floc-stream"]
CMD ["--help"]
