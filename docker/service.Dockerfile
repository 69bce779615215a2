FROM python:3.11 AS build
COPY --from=rust:1 /usr/local/rustup /usr/local/rustup
COPY --from=rust:1 /usr/local/cargo /usr/local/cargo
ENV RUSTUP_HOME=/usr/local/rustup PATH=/usr/local/cargo/bin:$PATH
COPY pyproject.toml requirements.lock README.md LICENSE docker/install.sh /source/
COPY noisyrank /source/noisyrank
COPY native /source/native
COPY connectors /source/connectors
COPY analysis /source/analysis
COPY plugin/noisyrank_plugin /source/plugin/noisyrank_plugin
RUN /source/install.sh /source /opt/noisyrank

FROM python:3.11-slim
COPY --from=build /opt/noisyrank /opt/noisyrank
ENV PATH=/opt/noisyrank/bin:$PATH NOISYRANK_CONFIG=/etc/noisyrank/noisyrank.toml
USER 65532:65532
EXPOSE 19400
HEALTHCHECK --interval=5s --start-period=20s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:19400/_noisyrank/ready', timeout=3)"]
ENTRYPOINT ["noisyrank"]
CMD ["serve", "--host", "0.0.0.0"]
