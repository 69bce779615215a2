# The service, from the files that `make dist` builds. BASE is Debian 12 or later, or like it.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS python
RUN apt-get update -qq \
  && apt-get install -y -qq --no-install-recommends ca-certificates python3 >/dev/null \
  && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update -qq && apt-get install -y -qq --no-install-recommends python3-venv >/dev/null
COPY requirements.lock dist/*.whl /wheels/
RUN python3 -m venv /opt/noisyrank \
  && /opt/noisyrank/bin/pip install --quiet --no-cache-dir --constraint /wheels/requirements.lock \
    "$(echo /wheels/noisyrank-*.whl)[service,aws]"

FROM python
COPY --from=build /opt/noisyrank /opt/noisyrank
ENV PATH=/opt/noisyrank/bin:/usr/local/bin:/usr/bin:/bin NOISYRANK_CONFIG=/etc/noisyrank/noisyrank.toml
USER 65532:65532
EXPOSE 19400
HEALTHCHECK --interval=5s --start-period=20s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:19400/_noisyrank/ready', timeout=3)"]
ENTRYPOINT ["noisyrank"]
CMD ["serve", "--host", "0.0.0.0"]
