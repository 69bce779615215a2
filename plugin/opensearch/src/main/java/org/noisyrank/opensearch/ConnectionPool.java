package org.noisyrank.opensearch;

import java.io.IOException;
import java.net.InetAddress;
import java.net.SocketTimeoutException;
import java.net.URL;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.Comparator;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.atomic.AtomicInteger;
import org.opensearch.common.cache.Cache;
import org.opensearch.common.cache.CacheBuilder;
import org.opensearch.common.unit.TimeValue;

/** Kept-alive connections to the service, spread over all the addresses that its name has. */
final class ConnectionPool {
    /** Calls that share an affinity go by one connection if it is free, and so to one worker of the service. */
    static final class Affinity {
        private volatile Connection connection;
    }

    private final URL service;
    private final int timeoutMillis;
    private final Deque<Connection> idle = new ConcurrentLinkedDeque<>();
    private final AtomicInteger turn = new AtomicInteger();
    /** Addresses that have failed lately. They are tried last. */
    private final Cache<InetAddress, Boolean> failed = CacheBuilder.<InetAddress, Boolean>builder()
            .setExpireAfterWrite(TimeValue.timeValueSeconds(30))
            .build();

    ConnectionPool(URL service, int timeoutMillis) {
        this.service = service;
        this.timeoutMillis = timeoutMillis;
    }

    /** A kept connection may have been closed meanwhile. Then a new one is tried. */
    Connection.Reply send(Affinity affinity, byte[] request) throws IOException {
        Connection connection = affinity.connection;
        if (connection == null || !idle.remove(connection)) {
            connection = idle.pollFirst();
        }
        Connection.Reply reply = connection != null && connection.isUsable() ? send(connection, request) : null;
        if (reply == null) {
            if (connection != null) {
                connection.close();
            }
            connection = connect();
            reply = send(connection, request);
        }
        if (reply == null) {
            failed.put(connection.address, true);
            throw new IOException("the service hung up");
        }
        affinity.connection = connection;
        if (connection.isUsable()) {
            idle.addFirst(connection);
        }
        return reply;
    }

    /** Other calls will take this connection only if no other is free. */
    void reserve(Affinity affinity) {
        Connection connection = affinity.connection;
        if (idle.remove(connection)) {
            idle.addLast(connection);
        }
    }

    void close() {
        idle.forEach(Connection::close);
    }

    private Connection.Reply send(Connection connection, byte[] request) throws IOException {
        try {
            return connection.send(request);
        } catch (SocketTimeoutException silent) {
            // Each other connection to that address would cost a search the same wait.
            failed.put(connection.address, true);
            for (Connection other : idle) {
                if (other.address.equals(connection.address) && idle.remove(other)) {
                    other.close();
                }
            }
            throw silent;
        }
    }

    /** Each address has a share of the timeout, so that a silent one leaves time for the next. */
    private Connection connect() throws IOException {
        List<InetAddress> addresses = new ArrayList<>(Arrays.asList(InetAddress.getAllByName(service.getHost())));
        Collections.rotate(addresses, -Math.floorMod(turn.getAndIncrement(), addresses.size()));
        List<InetAddress> suspect = new ArrayList<>(addresses);
        suspect.removeIf(address -> failed.get(address) == null);
        addresses.sort(Comparator.comparing(suspect::contains));
        int connectMillis = Math.max(1, timeoutMillis / Math.min(addresses.size(), 3));
        IOException last = null;
        for (InetAddress address : addresses) {
            try {
                return new Connection(service, address, connectMillis, timeoutMillis);
            } catch (IOException error) {
                failed.put(address, true);
                last = error;
            }
        }
        throw last;
    }
}
