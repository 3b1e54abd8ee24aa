FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
# The image has no compiler. nkeys has no wheel, but is plain Python.
RUN python -m venv /opt/variegate \
    && /opt/variegate/bin/pip install --no-cache-dir --only-binary :all: --no-binary nkeys \
        --no-deps --requirement deploy/requirements.txt . \
    && /opt/variegate/bin/pip check

FROM python:3.11-slim-bookworm
COPY --from=build /opt/variegate /opt/variegate

# No kernel is compiled here, where the CPU is the builder's. Each host compiles its own on the
# first start, into /cache. Any user may write there, so that --user works.
RUN mkdir -m 1777 /cache
VOLUME /cache

ENV PATH=/opt/variegate/bin:$PATH \
    XDG_CACHE_HOME=/cache \
    MPLCONFIGDIR=/cache/matplotlib \
    VARIEGATE_LISTEN=0.0.0.0:50051 \
    VARIEGATE_METRICS_LISTEN=0.0.0.0:9464
USER 10001:10001
EXPOSE 50051 9464
HEALTHCHECK --interval=10s --timeout=10s --start-period=5m CMD ["variegate", "health"]

# Process 1 ignores signals that it has no handler for, and Python always has one for SIGINT.
# So a build stops too. The server drains on SIGINT as it does on SIGTERM.
STOPSIGNAL SIGINT
ENTRYPOINT ["variegate"]
CMD ["demo", "--serve"]
