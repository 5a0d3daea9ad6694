package convention

import "strings"

var openLIT = library{
	name:   "OpenLIT",
	scopes: []string{"@openlit/", "openlit."},
	keys: []binding{
		ignore("openlit.agent.version_hash", "gen_ai.sdk.version"),
		to(cacheReadTokens, "gen_ai.usage.prompt_tokens_details.cache_read"),
		to(cacheWriteTokens, "gen_ai.usage.prompt_tokens_details.cache_write"),
		to(reasoningTokens, "gen_ai.usage.completion_tokens_details.reasoning"),
		to(audioOutputTokens, "gen_ai.usage.completion_tokens_details.audio"),
		content(input, asValue, "gen_ai.content.prompt", "gen_ai.tool.input", "gen_ai.retrieval.query"),
		content(output, asValue, "gen_ai.content.completion", "gen_ai.tool.output"),
		to(environment, "gen_ai.environment"),
		lastResort(sessionID, "gen_ai.agent.session_id"),
		lastResort(userID, "gen_ai.user.id", "gen_ai.request.user"),
	},
	finish: func(r *reading) {
		// It passes on the counts of what it wraps, and LangChain's include the cache.
		if r.isAnthropic() && !strings.Contains(r.data.Scope.Name(), "lang") {
			r.cacheIsApart()
		}
	},
}
