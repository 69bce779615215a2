# Stands in for the official OpenSearch image in tests: Debian, a Java runtime with no compiler, and
# the distribution from Maven Central, at the official image's path and under its user id.
ARG BASE
FROM ${BASE}
ARG VERSION
RUN apt-get update -qq \
  && apt-get install -y -qq --no-install-recommends openjdk-17-jre-headless >/dev/null \
  && ln -s /usr/lib/jvm/java-17-openjdk-* /opt/java \
  && useradd --uid 1000 opensearch
COPY --chown=1000:1000 opensearch-${VERSION} /usr/share/opensearch
RUN chmod +x /usr/share/opensearch/bin/*
ENV OPENSEARCH_JAVA_HOME=/opt/java PATH=/usr/local/bin:/usr/bin:/bin
USER 1000
WORKDIR /usr/share/opensearch
ENTRYPOINT ["bin/opensearch"]
