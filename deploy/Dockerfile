# From the top of the repository: docker build -f deploy/Dockerfile -t ddrf-rapp:0.1.0 .
FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/ddrf && /opt/ddrf/bin/pip install --no-cache-dir "/source[kafka]"

FROM python:3.12-slim
COPY --from=build /opt/ddrf /opt/ddrf
RUN useradd --uid 10001 --no-create-home ddrf && install -d -o ddrf /var/lib/ddrf
USER 10001
ENV PATH=/opt/ddrf/bin:$PATH
ENV DDRF_STATE_DIR=/var/lib/ddrf
VOLUME /var/lib/ddrf
EXPOSE 8080
ENTRYPOINT ["ddrf"]
CMD ["serve", "--config", "/etc/ddrf/ddrf.toml"]
