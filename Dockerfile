FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY migrations migrations
RUN python -m venv /opt/bundlewise \
    && /opt/bundlewise/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.12-slim
RUN useradd --uid 10001 --create-home bundlewise \
    && install --directory --owner bundlewise /data
COPY --from=build /opt/bundlewise /opt/bundlewise
ENV PATH=/opt/bundlewise/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
# Without BUNDLEWISE_DATABASE_URL, the SQLite file goes here. Mount a volume on it.
WORKDIR /data
EXPOSE 8000
# A migration can take many minutes. The start period ends with the first check that passes.
# The empty ProxyHandler keeps the check away from any http_proxy.
HEALTHCHECK --interval=5s --timeout=5s --start-period=2h \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/health/ready', timeout=4)"]
ENTRYPOINT ["bundlewise"]
CMD ["serve", "--host", "0.0.0.0"]
