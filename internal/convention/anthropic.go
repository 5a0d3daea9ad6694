package convention

import "github.com/llmtrace/llmtrace/internal/model"

// anthropic is the spans that Anthropic's own clients make. They use the GenAI keys, with the standard meaning.
var anthropic = library{
	name:   "Anthropic SDK",
	scopes: []string{"com.anthropic.sdk"},
	keys: []binding{
		to(cacheWrite1hTokens, "anthropic.usage.cache_creation.ephemeral_1h_input_tokens"),
		to(serviceTier, "anthropic.response.service_tier"),
		content(output, asValue, "anthropic.tool_result.content"),
		lastResort(sessionID, "anthropic.session.id"),
	},
	finish: func(r *reading) {
		r.report.Call.Trust = model.TrustProvider
		if r.data.Span.Name() == "anthropic.messages.count_tokens" {
			r.overrideKind(model.KindOther)
		}
	},
}
