package convention

import "github.com/llmtrace/llmtrace/internal/model"

var springAI = library{
	name:   "Spring AI",
	scopes: []string{"org.springframework", "io.micrometer"},
	keys: []binding{
		on(kinds{
			"chat_client": model.KindChain, "advisor": model.KindChain, "tool_call": model.KindTool, "vector_store": model.KindRetriever,
		}.read, "spring.ai.kind"),
		to(toolName, "spring.ai.tool.definition.name"),
		content(input, asValue, "spring.ai.tool.call.arguments"),
		content(output, asValue, "spring.ai.tool.call.result"),
		content(input, asText, "db.vector.query.content"),
		to(sessionID, "spring.ai.chat.client.conversation.id"),
		ignore("spring.ai.*"),
	},
	finish: func(r *reading) {
		if r.isAnthropic() {
			r.cacheIsApart()
		}
	},
}
