package convention

import "github.com/llmtrace/llmtrace/internal/model"

var laminar = library{
	name: "Laminar",
	keys: []binding{
		on(kinds{
			"llm": model.KindLLM, "tool": model.KindTool, "pipeline": model.KindChain, "executor": model.KindChain,
			"evaluation": model.KindChain, "evaluator": model.KindOther,
		}.read, "lmnr.span.type"),
		content(input, asValue, "lmnr.span.input"),
		content(output, asValue, "lmnr.span.output"),
		to(promptCost, "gen_ai.usage.input_cost"),
		to(outputCost, "gen_ai.usage.output_cost"),
		to(sessionID, "lmnr.association.properties.session_id"),
		to(userID, "lmnr.association.properties.user_id"),
		on(readTags, "lmnr.association.properties.tags"),
		on(ofBoth.entry, "lmnr.association.properties.metadata.*"),
	},
}
