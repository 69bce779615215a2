package org.noisyrank.opensearch;

import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.SocketException;
import java.net.SocketTimeoutException;
import java.net.URI;
import java.net.UnknownHostException;
import java.util.Arrays;
import java.util.Collections;
import java.util.Comparator;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import javax.net.ssl.SSLException;
import org.apache.hc.client5.http.HttpResponseException;
import org.apache.hc.client5.http.SystemDefaultDnsResolver;
import org.apache.hc.client5.http.classic.methods.HttpPost;
import org.apache.hc.client5.http.config.ConnectionConfig;
import org.apache.hc.client5.http.impl.classic.CloseableHttpClient;
import org.apache.hc.client5.http.impl.classic.HttpClients;
import org.apache.hc.client5.http.impl.io.ManagedHttpClientConnectionFactory;
import org.apache.hc.client5.http.impl.io.PoolingHttpClientConnectionManager;
import org.apache.hc.client5.http.impl.io.PoolingHttpClientConnectionManagerBuilder;
import org.apache.hc.client5.http.protocol.HttpClientContext;
import org.apache.hc.client5.http.ssl.DefaultClientTlsStrategy;
import org.apache.hc.core5.http.ClassicHttpResponse;
import org.apache.hc.core5.http.ContentType;
import org.apache.hc.core5.http.NoHttpResponseException;
import org.apache.hc.core5.http.config.Http1Config;
import org.apache.hc.core5.http.io.entity.ByteArrayEntity;
import org.apache.hc.core5.io.CloseMode;
import org.apache.hc.core5.util.TimeValue;
import org.apache.hc.core5.util.Timeout;
import org.opensearch.common.cache.Cache;
import org.opensearch.common.cache.CacheBuilder;

/**
 * Blocking calls to the service, spread over all the addresses that its name has. java.net.http would do its I/O on
 * threads that the sandbox does not always trust.
 */
final class ServiceHttp {
    /** Calls that share an affinity go by one connection if it is free, and so to one worker of the service. */
    static final class Affinity {
        private volatile Integer connection;
    }

    private static final int SPARE_REPLY_BYTES = 1 << 20;
    /** A call that fits goes in one packet. */
    private static final int BUFFER_BYTES = 1 << 15;
    /** Longer than this, and a firewall may have forgotten an idle connection. */
    private static final TimeValue KEEP_ALIVE = TimeValue.ofSeconds(15);

    private final URI endpoint;
    private final PoolingHttpClientConnectionManager pool;
    private final CloseableHttpClient client;
    /** The pool keeps a connection for each of these tokens. */
    private final Deque<Integer> idle = new ConcurrentLinkedDeque<>();

    private final AtomicInteger turn = new AtomicInteger();
    /** Addresses that have lately been silent. They are tried last. */
    private final Cache<InetAddress, Boolean> silent = CacheBuilder.<InetAddress, Boolean>builder()
            .setExpireAfterWrite(org.opensearch.common.unit.TimeValue.timeValueSeconds(30))
            .build();

    ServiceHttp(URI endpoint, int threads, int timeoutMillis) {
        this.endpoint = endpoint;
        int connections = 2 * threads; // One that is being reserved is out of the queue for a moment.
        IntStream.range(0, connections).forEach(idle::add);
        ConnectionConfig timeouts = ConnectionConfig.custom()
                .setConnectTimeout(Timeout.ofMilliseconds(Math.max(1, timeoutMillis / 2))) // So a second can be tried.
                .setSocketTimeout(Timeout.ofMilliseconds(timeoutMillis))
                .setValidateAfterInactivity(TimeValue.NEG_ONE_MILLISECOND)
                .build();
        Http1Config http = Http1Config.custom().setBufferSize(BUFFER_BYTES).build();
        pool = PoolingHttpClientConnectionManagerBuilder.create()
                .setMaxConnTotal(connections)
                .setMaxConnPerRoute(connections)
                .setDefaultConnectionConfig(timeouts)
                .setConnectionFactory(new ManagedHttpClientConnectionFactory(http, null, null))
                .setTlsSocketStrategy(DefaultClientTlsStrategy.createSystemDefault())
                .setDnsResolver(new InTurn())
                .build();
        client = HttpClients.custom()
                .setConnectionManager(pool)
                .setKeepAliveStrategy((response, context) -> KEEP_ALIVE)
                .disableAutomaticRetries()
                .disableRedirectHandling()
                .disableCookieManagement()
                .disableContentCompression()
                .disableAuthCaching()
                .build();
    }

    /** Returns the reply's body. Any status but 200 raises {@link HttpResponseException}. */
    byte[] post(Affinity affinity, String route, String token, byte[] body) throws IOException {
        Integer own = affinity.connection;
        Integer connection = own != null && idle.remove(own) ? own : idle.removeFirst();
        affinity.connection = connection;
        try {
            return send(connection, route, token, body);
        } catch (NoHttpResponseException | SocketException | SSLException stale) {
            return send(connection, route, token, body); // A kept connection may have been closed meanwhile.
        } finally {
            idle.addFirst(connection);
        }
    }

    /** Other calls will take this connection only if no other is free. */
    void reserve(Affinity affinity) {
        Integer connection = affinity.connection;
        if (idle.remove(connection)) {
            idle.addLast(connection);
        }
    }

    void close() {
        client.close(CloseMode.IMMEDIATE);
    }

    private byte[] send(Integer connection, String route, String token, byte[] body) throws IOException {
        HttpPost request = new HttpPost(endpoint.resolve(route));
        request.setHeader("Authorization", "Bearer " + token);
        request.setEntity(new ByteArrayEntity(body, ContentType.APPLICATION_JSON));
        HttpClientContext context = HttpClientContext.create();
        context.setUserToken(connection);
        try {
            return client.execute(request, context, reply -> read(reply, request, SPARE_REPLY_BYTES + 2 * body.length));
        } catch (SocketTimeoutException late) {
            if (context.getEndpointDetails() != null) {
                silent.put(((InetSocketAddress) context.getEndpointDetails().getRemoteAddress()).getAddress(), true);
            }
            pool.closeIdle(TimeValue.ZERO_MILLISECONDS); // Each other one to that address would cost the same wait.
            throw late;
        }
    }

    /** Cancelling hangs up, so that nothing more is read, and the next call may find another worker. */
    private static byte[] read(ClassicHttpResponse reply, HttpPost request, int limit) throws IOException {
        if (reply.getCode() != 200) {
            request.cancel();
            throw new HttpResponseException(reply.getCode(), null);
        }
        byte[] body = reply.getEntity().getContent().readNBytes(limit);
        if (body.length == limit) {
            request.cancel();
            throw new IllegalStateException("the reply is too long");
        }
        return body;
    }

    private final class InTurn extends SystemDefaultDnsResolver {
        @Override
        public InetAddress[] resolve(String host) throws UnknownHostException {
            List<InetAddress> addresses = Arrays.asList(super.resolve(host));
            Collections.rotate(addresses, -Math.floorMod(turn.getAndIncrement(), addresses.size()));
            addresses.sort(Comparator.comparing(address -> silent.get(address) != null));
            return addresses.toArray(new InetAddress[0]);
        }
    }
}
