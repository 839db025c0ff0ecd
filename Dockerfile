# Any Debian-like image with Python 3.11 or later and venv.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY requirements.txt .
RUN python3 -m venv /opt/breakoutd && /opt/breakoutd/bin/pip install --requirement requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY detectors detectors
COPY service service
# Numba's cache is valid for one processor model and for the sources' exact times, which image layers round.
RUN /opt/breakoutd/bin/pip install --no-deps . \
    && find /opt/breakoutd/lib/*/site-packages/edm /opt/breakoutd/lib/*/site-packages/breakoutd \
        -name '*.py' -exec touch --date=@1700000000 {} + \
    && NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/opt/kernels /opt/breakoutd/bin/python -m breakoutd.runtime.kernels \
    && chmod -R a+rX /opt/kernels

FROM ${BASE}
COPY --from=build /opt/breakoutd /opt/breakoutd
COPY --from=build /opt/kernels /opt/kernels
COPY deploy/entrypoint.sh /opt/entrypoint.sh
RUN install --directory --owner=10001 --group=10001 /data
ENV PATH=/opt/breakoutd/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/tmp/kernels \
    BREAKOUTD_HOST=0.0.0.0 \
    BREAKOUTD_LOG_FORMAT=json
USER 10001:10001
WORKDIR /data
VOLUME ["/data", "/tmp"]
EXPOSE 8000
HEALTHCHECK --interval=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=5)"]
ENTRYPOINT ["/opt/entrypoint.sh"]
CMD ["serve"]
