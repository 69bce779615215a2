package org.noisyrank.opensearch;

import java.io.BufferedInputStream;
import java.io.ByteArrayOutputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Proxy;
import java.net.Socket;
import java.net.SocketException;
import java.net.URL;
import java.nio.charset.StandardCharsets;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import javax.net.ssl.HttpsURLConnection;
import javax.net.ssl.SSLException;
import javax.net.ssl.SSLParameters;
import javax.net.ssl.SSLSocket;

/**
 * A blocking, kept-alive HTTP/1.1 connection to the service. HttpURLConnection would send each call in two
 * packets, ask the sandbox each time, and keep only five connections. java.net.http does its I/O on threads
 * that the sandbox does not always trust.
 *
 * <p>A reply that is not HTTP, or is too long, raises an unchecked exception.
 */
final class Connection {
    private static final int MAX_REPLY_BYTES = 1 << 20;
    /** Longer than this, and a firewall may have forgotten it. */
    private static final long IDLE_NANOS = 15_000_000_000L;

    static final class Reply {
        final int status;
        final byte[] body;

        Reply(int status, byte[] body) {
            this.status = status;
            this.body = body;
        }
    }

    final InetAddress address;

    private Socket socket = new Socket(Proxy.NO_PROXY);
    private InputStream in;
    private long used = System.nanoTime();
    private int allowance;

    Connection(URL service, InetAddress address, int connectMillis, int timeoutMillis) throws IOException {
        this.address = address;
        boolean secure = service.getProtocol().equals("https");
        int port = service.getPort() >= 0 ? service.getPort() : service.getDefaultPort();
        try {
            socket.setTcpNoDelay(true);
            socket.setSoTimeout(timeoutMillis);
            socket.connect(new InetSocketAddress(address, port), connectMillis);
            if (secure) {
                SSLSocket tls = (SSLSocket) HttpsURLConnection.getDefaultSSLSocketFactory()
                        .createSocket(socket, service.getHost(), port, true);
                SSLParameters parameters = tls.getSSLParameters();
                parameters.setEndpointIdentificationAlgorithm("HTTPS");
                tls.setSSLParameters(parameters);
                socket = tls;
                tls.startHandshake();
            }
            in = new BufferedInputStream(socket.getInputStream());
        } catch (IOException | RuntimeException error) {
            close();
            throw error;
        }
    }

    /** Null if the other side had hung up before it answered. */
    Reply send(byte[] request) throws IOException {
        boolean reusable = false;
        try {
            if (!isAnswered(request)) {
                return null;
            }
            allowance = MAX_REPLY_BYTES;
            int status;
            Map<String, String> headers;
            do { // An interim reply, such as 103, is followed by the real one.
                status = Integer.parseInt(line().split(" ")[1]);
                headers = headers();
            } while (status / 100 == 1);
            boolean chunked = headers.getOrDefault("transfer-encoding", "").endsWith("chunked");
            String length = headers.get("content-length");
            byte[] body =
                    chunked ? chunks() : length == null ? in.readNBytes(allowance) : bytes(Integer.parseInt(length));
            Reply reply = new Reply(status, body);
            reusable = reply.status == 200 && (chunked || length != null) && !"close".equals(headers.get("connection"));
            used = System.nanoTime();
            return reply;
        } finally {
            if (!reusable) {
                close();
            }
        }
    }

    boolean isUsable() {
        return !socket.isClosed() && System.nanoTime() - used < IDLE_NANOS;
    }

    void close() {
        try {
            socket.close();
        } catch (IOException gone) {
            // It is of no more use either way.
        }
    }

    private boolean isAnswered(byte[] request) throws IOException {
        try {
            socket.getOutputStream().write(request);
            in.mark(1);
            boolean answered = in.read() >= 0;
            in.reset();
            return answered;
        } catch (SocketException | SSLException reset) {
            return false;
        }
    }

    private Map<String, String> headers() throws IOException {
        Map<String, String> headers = new HashMap<>();
        for (String line = line(); !line.isEmpty(); line = line()) {
            String[] parts = line.toLowerCase(Locale.ROOT).split(":", 2);
            headers.put(parts[0], parts[1].strip());
        }
        return headers;
    }

    private byte[] chunks() throws IOException {
        ByteArrayOutputStream body = new ByteArrayOutputStream();
        for (int size = chunkSize(); size > 0; size = chunkSize()) {
            body.write(bytes(size));
            line();
        }
        headers(); // The trailers.
        return body.toByteArray();
    }

    private int chunkSize() throws IOException {
        return Integer.parseInt(line().split(";")[0], 16);
    }

    private String line() throws IOException {
        ByteArrayOutputStream line = new ByteArrayOutputStream();
        for (int next = in.read(); next != '\n'; next = in.read()) {
            if (next < 0) {
                throw new EOFException();
            }
            spend(1);
            line.write(next);
        }
        return line.toString(StandardCharsets.ISO_8859_1).strip();
    }

    private byte[] bytes(int count) throws IOException {
        spend(count);
        byte[] read = in.readNBytes(count);
        if (read.length < count) {
            throw new EOFException();
        }
        return read;
    }

    private void spend(int bytes) {
        allowance -= bytes;
        if (allowance < 0) {
            throw new IllegalStateException("the reply is too long");
        }
    }
}
