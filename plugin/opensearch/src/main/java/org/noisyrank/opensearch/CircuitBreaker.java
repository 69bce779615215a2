package org.noisyrank.opensearch;

/**
 * Spares searches the wait for a service that has stopped answering. It opens after a few timeouts in a row. While it
 * is open no search calls the service, and a probe in the background finds out when to close it.
 *
 * <p>A refused connection does not count, because it costs a search no time.
 */
final class CircuitBreaker {
    private static final int TIMEOUTS = 3;

    private int timeouts;
    private volatile boolean open;

    boolean isOpen() {
        return open;
    }

    /** Returns true if this call has opened the breaker, so that its caller must start probing. */
    synchronized boolean record(boolean timedOut) {
        timeouts = timedOut ? timeouts + 1 : 0;
        boolean opens = !open && timeouts >= TIMEOUTS;
        open |= opens;
        return opens;
    }

    synchronized void close() {
        timeouts = 0;
        open = false;
    }
}
