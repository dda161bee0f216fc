FROM python:3.12-slim

RUN useradd --uid 10001 --create-home varserve && install -d -o varserve /data

COPY pyproject.toml constraints.txt README.md /src/
COPY varcore /src/varcore
COPY service /src/service
COPY varserve /src/varserve
COPY migrations /src/migrations
RUN python -m pip install --no-cache-dir --constraint /src/constraints.txt /src

USER 10001
WORKDIR /home/varserve
ENV NUMBA_CACHE_DIR=/home/varserve/compiled
# Compiles the models now rather than at each container's start.
RUN python -c "import service.app"

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/readyz', timeout=4)"]
# It starts once a key exists: run `varserve keys create NAME --scope admin --data-dir /data` first.
CMD ["varserve", "serve", "--host", "0.0.0.0", "--data-dir", "/data"]
