# Build from the project's root: docker build -f deploy/Dockerfile -t streamci .
# Untested: this image has not been built.
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY streamci streamci
COPY daemon daemon
COPY cli cli
RUN python -m venv /opt/streamci && /opt/streamci/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/streamci /opt/streamci
RUN useradd --uid 10001 --no-create-home streamci && install -d -o streamci -m 700 /data
ENV PATH=/opt/streamci/bin:$PATH STREAMCI_HOME=/data
USER 10001
VOLUME /data
ENTRYPOINT ["streamci"]
CMD ["serve"]
