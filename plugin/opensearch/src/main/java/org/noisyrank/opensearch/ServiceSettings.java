package org.noisyrank.opensearch;

import java.net.URI;
import java.util.List;
import org.opensearch.common.settings.SecureSetting;
import org.opensearch.common.settings.Setting;
import org.opensearch.common.settings.Setting.Property;
import org.opensearch.common.settings.Settings;
import org.opensearch.common.unit.TimeValue;
import org.opensearch.core.common.settings.SecureString;

/** How to reach the service. These are node settings, because anyone who can search can write a pipeline. */
final class ServiceSettings {
    static final Setting<TimeValue> TIMEOUT = Setting.timeSetting(
            "noisyrank.service.timeout",
            TimeValue.timeValueMillis(400),
            TimeValue.timeValueMillis(1),
            TimeValue.timeValueMinutes(1),
            Property.NodeScope);
    static final Setting<Integer> THREADS =
            Setting.intSetting("noisyrank.service.threads", 16, 1, 512, Property.NodeScope);

    /** The plugin and the service work together only if they have the same number. */
    private static final int PROTOCOL = 3;

    private static final Setting<String> ADDRESS =
            Setting.simpleString("noisyrank.service.url", "http://127.0.0.1:19400", Property.NodeScope);
    private static final Setting<String> TOKEN =
            Setting.simpleString("noisyrank.service.token", Property.NodeScope, Property.Filtered);
    private static final Setting<SecureString> SECURE_TOKEN =
            SecureSetting.secureString("noisyrank.service.secure_token", null);

    static final List<Setting<?>> ALL = List.of(ADDRESS, TOKEN, SECURE_TOKEN, TIMEOUT, THREADS);

    private ServiceSettings() {}

    static URI endpoint(Settings settings) {
        String address = ADDRESS.get(settings).replaceAll("/+$", "");
        if (!address.matches("https?://[^/].*")) {
            throw new IllegalArgumentException(ADDRESS.getKey() + " must start with http:// or https://");
        }
        try {
            return URI.create(address + "/_noisyrank/plugin/" + PROTOCOL + "/");
        } catch (IllegalArgumentException malformed) {
            throw new IllegalArgumentException(ADDRESS.getKey() + " is not an address", malformed);
        }
    }

    /** The keystore's token, or else the plain one. */
    static String token(Settings settings) {
        boolean secure = SECURE_TOKEN.exists(settings);
        String token = (secure ? SECURE_TOKEN.get(settings).toString() : TOKEN.get(settings)).strip();
        if (!token.matches("[!-~]*")) {
            String key = (secure ? SECURE_TOKEN : TOKEN).getKey();
            throw new IllegalArgumentException(key + " must be made of ASCII letters, digits or signs");
        }
        return token;
    }
}
