# For 3.x: --build-arg VERSION=3.8.0 --build-arg JAVA=25 --build-arg PROFILE=opensearch-3
ARG VERSION=2.19.6
ARG JAVA=17

FROM maven:3-eclipse-temurin-${JAVA} AS build
ARG VERSION
ARG PROFILE=opensearch-2
COPY plugin/opensearch /source/plugin/opensearch
COPY connectors/noisyrank_connectors/_wire/rules.json /source/connectors/noisyrank_connectors/_wire/
WORKDIR /source/plugin/opensearch
RUN mvn -B -q package -Dmaven.test.skip "-P${PROFILE}" "-Dopensearch.version=${VERSION}"

FROM opensearchproject/opensearch:${VERSION}
ARG VERSION
COPY --from=build /source/plugin/opensearch/target/${VERSION}/noisyrank-${VERSION}.zip /tmp/noisyrank.zip
RUN bin/opensearch-plugin install --batch file:///tmp/noisyrank.zip
