package org.noisyrank.opensearch;

import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import org.apache.logging.log4j.LogManager;
import org.opensearch.action.support.ActionFilter;
import org.opensearch.common.settings.Setting;
import org.opensearch.common.settings.Settings;
import org.opensearch.plugins.ActionPlugin;
import org.opensearch.plugins.Plugin;
import org.opensearch.plugins.ReloadablePlugin;
import org.opensearch.plugins.SearchPipelinePlugin;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.plugins.SearchPlugin;
import org.opensearch.rest.RestHeaderDefinition;
import org.opensearch.search.pipeline.Processor;
import org.opensearch.search.pipeline.SearchRequestProcessor;
import org.opensearch.search.pipeline.SearchResponseProcessor;

/** Two search-pipeline processors that carry out the steps which the noisyrank service gives them. */
public final class NoisyRankPlugin extends Plugin
        implements SearchPipelinePlugin, SearchPlugin, ActionPlugin, ReloadablePlugin {
    private final Service service;
    private final Origin.Filter filter = new Origin.Filter();

    public NoisyRankPlugin(Settings settings) {
        service = new Service(settings, new FaultLog(LogManager.getLogger(NoisyRankPlugin.class)::warn));
    }

    @Override
    public List<Setting<?>> getSettings() {
        return ServiceSettings.ALL;
    }

    @Override
    public void reload(Settings settings) {
        service.client.reload(settings);
    }

    @Override
    public Map<String, Processor.Factory<SearchRequestProcessor>> getRequestProcessors(Parameters node) {
        filter.thread = node.threadContext;
        return Map.of(
                WindowProcessor.TYPE,
                (factories, tag, description, ignoreFailure, config, context) ->
                        new WindowProcessor(tag, description, config, service, node));
    }

    @Override
    public Map<String, Processor.Factory<SearchResponseProcessor>> getResponseProcessors(Parameters node) {
        return Map.of(
                RerankProcessor.TYPE,
                (factories, tag, description, ignoreFailure, config, context) ->
                        new RerankProcessor(tag, description, config, service, node));
    }

    @Override
    public List<ActionFilter> getActionFilters() {
        return List.of(filter);
    }

    @Override
    public List<SearchExtSpec<?>> getSearchExts() {
        return List.of(new SearchExtSpec<>(NoisyRankExt.NAME, NoisyRankExt::new, NoisyRankExt::parse));
    }

    @Override
    public Collection<RestHeaderDefinition> getRestHeaders() {
        return Controls.headers()
                .map(name -> new RestHeaderDefinition(name, true))
                .collect(Collectors.toList());
    }

    @Override
    public void close() {
        service.client.close();
    }
}
