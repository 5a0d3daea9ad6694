package workload

import (
	"fmt"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"
)

type call struct {
	model, provider           string
	sent                      []message
	reply                     message
	inputTokens, outputTokens int64
}

// convention writes each kind of span's attributes. The text needs no escaping in JSON.
type convention interface {
	agent(attributes pcommon.Map, chat, question, answer string)
	retrieval(attributes pcommon.Map, question string, found []document)
	call(attributes pcommon.Map, c *call)
	tool(attributes pcommon.Map, order, result string)
}

func arguments(order string) string { return `{"order":"` + order + `"}` }

func jsonList[T message | document](items []T, encode func(T) string) string {
	encoded := make([]string, len(items))
	for i, item := range items {
		encoded[i] = encode(item)
	}
	return "[" + strings.Join(encoded, ",") + "]"
}

type genAI struct{}

func (genAI) messages(messages ...message) string {
	return jsonList(messages, func(m message) string {
		part := `{"type":"text","content":"` + m.text + `"}`
		if m.toolCall {
			part = `{"type":"tool_call","id":"call_1","name":"lookup_order","arguments":` + arguments(m.text) + `}`
		} else if m.role == "tool" {
			part = `{"type":"tool_call_response","id":"call_1","response":"` + m.text + `"}`
		}
		return `{"role":"` + m.role + `","parts":[` + part + `]}`
	})
}

func (g genAI) agent(attributes pcommon.Map, chat, question, answer string) {
	attributes.PutStr("gen_ai.operation.name", "invoke_agent")
	attributes.PutStr("gen_ai.agent.name", "support")
	attributes.PutStr("gen_ai.conversation.id", chat)
	attributes.PutStr("gen_ai.input.messages", g.messages(message{role: "user", text: question}))
	attributes.PutStr("gen_ai.output.messages", g.messages(message{role: "assistant", text: answer}))
}

func (genAI) retrieval(attributes pcommon.Map, question string, found []document) {
	attributes.PutStr("gen_ai.operation.name", "retrieval")
	attributes.PutStr("gen_ai.retrieval.query.text", question)
	attributes.PutStr("gen_ai.retrieval.documents", jsonList(found, func(d document) string {
		return fmt.Sprintf(`{"id":%q,"score":%g,"content":%q}`, d.id, d.score, d.text)
	}))
}

func (g genAI) call(attributes pcommon.Map, c *call) {
	attributes.PutStr("gen_ai.operation.name", "chat")
	attributes.PutStr("gen_ai.provider.name", c.provider)
	attributes.PutStr("gen_ai.request.model", c.model)
	attributes.PutStr("gen_ai.response.model", c.model)
	attributes.PutDouble("gen_ai.request.temperature", 0.2)
	attributes.PutInt("gen_ai.usage.input_tokens", c.inputTokens)
	attributes.PutInt("gen_ai.usage.output_tokens", c.outputTokens)
	attributes.PutStr("gen_ai.input.messages", g.messages(c.sent...))
	attributes.PutStr("gen_ai.output.messages", g.messages(c.reply))
}

func (genAI) tool(attributes pcommon.Map, order, result string) {
	attributes.PutStr("gen_ai.operation.name", "execute_tool")
	attributes.PutStr("gen_ai.tool.name", "lookup_order")
	attributes.PutStr("gen_ai.tool.call.id", "call_1")
	attributes.PutStr("gen_ai.tool.call.arguments", arguments(order))
	attributes.PutStr("gen_ai.tool.call.result", result)
}

type openInference struct{}

func (openInference) agent(attributes pcommon.Map, chat, question, answer string) {
	attributes.PutStr("openinference.span.kind", "AGENT")
	attributes.PutStr("session.id", chat)
	attributes.PutStr("input.value", question)
	attributes.PutStr("output.value", answer)
}

func (openInference) retrieval(attributes pcommon.Map, question string, found []document) {
	attributes.PutStr("openinference.span.kind", "RETRIEVER")
	attributes.PutStr("input.value", question)
	for i, d := range found {
		prefix := fmt.Sprintf("retrieval.documents.%d.document.", i)
		attributes.PutStr(prefix+"id", d.id)
		attributes.PutDouble(prefix+"score", d.score)
		attributes.PutStr(prefix+"content", d.text)
	}
}

func (openInference) call(attributes pcommon.Map, c *call) {
	attributes.PutStr("openinference.span.kind", "LLM")
	attributes.PutStr("llm.provider", c.provider)
	attributes.PutStr("llm.model_name", c.model)
	attributes.PutStr("llm.invocation_parameters", `{"temperature":0.2}`)
	attributes.PutInt("llm.token_count.prompt", c.inputTokens)
	attributes.PutInt("llm.token_count.completion", c.outputTokens)
	put := func(side string, i int, m message) {
		prefix := fmt.Sprintf("llm.%s_messages.%d.message.", side, i)
		attributes.PutStr(prefix+"role", m.role)
		if m.toolCall {
			attributes.PutStr(prefix+"tool_calls.0.tool_call.function.name", "lookup_order")
			attributes.PutStr(prefix+"tool_calls.0.tool_call.function.arguments", arguments(m.text))
		} else {
			attributes.PutStr(prefix+"content", m.text)
		}
	}
	for i, m := range c.sent {
		put("input", i, m)
	}
	put("output", 0, c.reply)
}

func (openInference) tool(attributes pcommon.Map, order, result string) {
	attributes.PutStr("openinference.span.kind", "TOOL")
	attributes.PutStr("tool.name", "lookup_order")
	attributes.PutStr("input.value", arguments(order))
	attributes.PutStr("output.value", result)
}
