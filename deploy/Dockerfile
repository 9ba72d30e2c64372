# From the repository's root: docker build -f deploy/Dockerfile -t freshcache .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY freshcache freshcache
COPY estimators estimators
COPY policies policies
COPY proxy proxy
RUN python -m venv /opt/freshcache && /opt/freshcache/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/freshcache /opt/freshcache
RUN useradd --system --uid 10001 freshcache && install -d -o freshcache -m 700 /var/lib/freshcache
USER 10001
# The admin port stays on the container's loopback unless FRESHCACHE_ADMIN and FRESHCACHE_TOKEN are set.
ENV PATH=/opt/freshcache/bin:$PATH FRESHCACHE_LISTEN=0.0.0.0:8080
EXPOSE 8080 8081
HEALTHCHECK CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8081/readyz', timeout=3)"]
ENTRYPOINT ["freshcache"]
CMD ["serve"]
