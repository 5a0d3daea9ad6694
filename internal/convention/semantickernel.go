package convention

// semanticKernel uses the GenAI keys and events. It and Microsoft.Extensions.AI once filed tokens under the response.
var semanticKernel = library{
	name: "Semantic Kernel",
	keys: []binding{
		to(promptTokens, "gen_ai.response.input_tokens", "gen_ai.response.prompt_tokens"),
		to(completionTokens, "gen_ai.response.output_tokens", "gen_ai.response.completion_tokens"),
	},
}
