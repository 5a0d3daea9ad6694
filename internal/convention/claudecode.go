package convention

import (
	"cmp"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/llmtrace/llmtrace/internal/model"
)

// claudeCode has bare keys, which are read only on its own spans.
var claudeCode = library{
	name:      "Claude Code",
	spanNames: "claude_code.",
	keys: []binding{
		to(requestModel, "model").when(isClaudeCode),
		to(promptTokens, "input_tokens").when(isClaudeCode),
		to(uncachedTokens, "input_tokens").when(isClaudeCode),
		to(completionTokens, "output_tokens").when(isClaudeCode),
		to(cacheReadTokens, "cache_read_tokens").when(isClaudeCode),
		to(cacheWriteTokens, "cache_creation_tokens").when(isClaudeCode),
		to(totalCost, "cost_usd").when(isClaudeCode),
		to(firstTokenMillis, "ttft_ms").when(isClaudeCode),
		to(toolName, "tool_name").when(isClaudeCode),
		to(errorMessage, "error").when(isClaudeCode),
		on(func(r *reading, _ string, success pcommon.Value) { r.failed = r.failed || !isTrue(success) }, "success").when(isClaudeCode),
		content(input, asText, "user_prompt", "full_command", "file_path").when(isClaudeCode),
	},
	events: map[string]func(*reading, *event){
		"tool.output": func(r *reading, e *event) { r.addSource(output, asText, cmp.Or(e.text("output"), e.text("content"))) },
	},
	finish: finishClaudeCode,
}

func isClaudeCode(r *reading) bool { return strings.HasPrefix(r.data.Span.Name(), "claude_code.") }

func finishClaudeCode(r *reading) {
	if !isClaudeCode(r) {
		return
	}
	switch r.data.Span.Name() {
	case "claude_code.interaction":
		r.overrideKind(model.KindAgent)
	case "claude_code.llm_request":
		r.overrideKind(model.KindLLM)
	case "claude_code.tool":
		r.overrideKind(model.KindTool)
	default:
		// The phases of a tool's run repeat its name, and are not more runs.
		r.overrideKind(model.KindOther)
	}
}
