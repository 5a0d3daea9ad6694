package convention

import (
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/llmtrace/llmtrace/internal/model"
)

// mastra uses the GenAI keys for calls and tools, and names all other content after the type of its span.
var mastra = library{
	name: "Mastra",
	keys: []binding{
		on(kinds{"rag_vector_operation": model.KindRetriever, "model_chunk": model.KindOther, "generic": model.KindOther}.read, "mastra.span.type"),
		to(cacheWrite1hTokens, "gen_ai.usage.cache_creation.1h_input_tokens"),
		to(audioInputTokens, "gen_ai.usage.audio_input_tokens"),
		to(audioOutputTokens, "gen_ai.usage.audio_output_tokens"),
		on(readFirstTokenTime, "mastra.completion_start_time"),
		on(readTags, "mastra.tags"),
		// These are the provider's response, not the application's metadata.
		ignore("mastra.metadata.body", "mastra.metadata.headers", "mastra.metadata.modelMetadata", "mastra.metadata.providerMetadata"),
		on(func(r *reading, key string, value pcommon.Value) {
			if key == "toolCallId" || key == "toolName" {
				ofSpan.entry(r, key, value)
			} else {
				ofBoth.contextEntry(r, key, value)
			}
		}, "mastra.metadata.*"),
		on(readMastraContent, "mastra.*"),
	},
	finish: func(r *reading) {
		// A conversation's owner is its "resource".
		if owner, ok := r.data.Span.Attributes().Get("mastra.metadata.resourceId"); ok {
			r.offer(userID, owner)
		}
	},
}

func readMastraContent(r *reading, key string, value pcommon.Value) {
	spanType, name, _ := strings.Cut(key, ".")
	shape := asValue
	if spanType == "agent_run" || spanType == "model_generation" || spanType == "model_step" {
		shape = asMessages
	}
	switch name {
	case "input":
		r.addSource(input, shape, textOf(value))
	case "output":
		text := textOf(value)
		if strings.Contains(text, `"object":`) {
			// A structured answer lies beside the text, and is no part of a message.
			shape = asValue
		}
		r.addSource(output, shape, text)
	}
}
