# OpenSearch with the plugin that `make dist` builds. VERSION must be that of the OpenSearch in BASE.
ARG VERSION=2.19.6
ARG BASE=opensearchproject/opensearch:${VERSION}

FROM ${BASE}
ARG VERSION
COPY dist/noisyrank-*-opensearch-${VERSION}.zip /tmp/noisyrank.zip
RUN /usr/share/opensearch/bin/opensearch-plugin install --batch file:///tmp/noisyrank.zip
