<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>org.noisyrank</groupId>
  <artifactId>java-client-test</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.opensearch.client</groupId>
      <artifactId>opensearch-java</artifactId>
      <version>3.2.0</version>
    </dependency>
  </dependencies>
</project>
