package org.noisyrank.opensearch;

import org.opensearch.common.settings.Settings;

/** What all of a node's searches share. */
final class Service {
    final FaultLog faults;
    final ServiceClient client;
    final Counts counts;
    final StepCache firstSteps = new StepCache();

    Service(Settings settings, FaultLog faults) {
        this.faults = faults;
        client = new ServiceClient(settings, faults);
        counts = new Counts(client);
    }
}
