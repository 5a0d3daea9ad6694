// Package workload makes the seeded agent workload: interleaved chats, of which
// each turn is a trace of an agent, a retrieval, a model call, a tool and a model call.
package workload

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

// The shape of the workload.
const (
	SpansPerTrace = 5
	Users         = 2000

	openChats     = 200
	maxTurns      = 8
	promptCount   = 20
	promptBytes   = 2048
	documentCount = 5000
	documentBytes = 400
	// TurnGap is the time from the start of one trace to that of the next.
	TurnGap = 10 * time.Millisecond
)

var (
	models    = []string{"gpt-4o-mini", "gpt-4o", "claude-sonnet-4-5"}
	providers = []string{"openai", "openai", "anthropic"}
	plans     = []string{"free", "free", "free", "pro", "team"}
)

// Options choose a variant of the workload.
type Options struct {
	Seed  uint64
	Start time.Time
	// OpenInference uses that convention's flattened attributes in place of GenAI's.
	OpenInference bool
	// Unique makes every prompt, document and message new each time it is sent.
	Unique bool
}

// Generator makes the workload's traces in order.
type Generator struct {
	Options
	*writer
	prompts, documents []string
	chats              [openChats]chat
	chatCount          int
	// TraceIDs lists the traces made so far, and PromptTokens sums their input tokens.
	TraceIDs     []pcommon.TraceID
	PromptTokens int64
}

type chat struct {
	id, prompt             string
	user, model, turnsLeft int
	history                []message
}

type message struct {
	role, text string
	// toolCall marks the request for a tool, whose text is its arguments' value.
	toolCall bool
}

type document struct {
	id, text string
	score    float64
}

// New returns a generator.
func New(options Options) *Generator {
	g := &Generator{Options: options, writer: newWriter(rand.New(rand.NewPCG(options.Seed, 0)))}
	g.prompts, g.documents = g.texts(promptCount, promptBytes), g.texts(documentCount, documentBytes)
	return g
}

// User returns the id of the nth user.
func User(n int) string { return fmt.Sprintf("user-%04d", n%Users) }

// RareWord returns the nth rarest word.
func (g *Generator) RareWord(n int) string { return g.words[vocabularySize-1-n] }

// Request returns an empty request and the list that its spans go in.
func Request() (ptrace.Traces, ptrace.SpanSlice) {
	traces := ptrace.NewTraces()
	resource := traces.ResourceSpans().AppendEmpty()
	resource.Resource().Attributes().PutStr("service.name", "support-agent")
	resource.Resource().Attributes().PutStr("service.version", "1.4.2")
	resource.Resource().Attributes().PutStr("deployment.environment.name", "production")
	scope := resource.ScopeSpans().AppendEmpty()
	scope.Scope().SetName("support-agent")
	return traces, scope.Spans()
}

func (g *Generator) nextChat() *chat {
	c := &g.chats[g.random.IntN(openChats)]
	if c.turnsLeft == 0 {
		g.chatCount++
		*c = chat{
			id: fmt.Sprintf("chat-%07d", g.chatCount), prompt: g.prompts[g.random.IntN(promptCount)],
			user: g.random.IntN(Users), model: g.random.IntN(len(models)), turnsLeft: 1 + g.random.IntN(maxTurns),
		}
	}
	c.turnsLeft--
	return c
}

// again returns text as it is sent another time.
func (g *Generator) again(text string) string {
	if g.Unique {
		return g.text(len(text), len(text))
	}
	return text
}

// turn is one trace while it is made.
type turn struct {
	*Generator
	convention
	chat   *chat
	spans  ptrace.SpanSlice
	trace  pcommon.TraceID
	rootID pcommon.SpanID
	now    time.Time
}

// AppendTrace adds the next trace's spans in the order they end, so the root is last.
func (g *Generator) AppendTrace(spans ptrace.SpanSlice) {
	started := g.Start.Add(time.Duration(len(g.TraceIDs))*TurnGap + time.Duration(g.random.Int64N(int64(TurnGap))))
	t := &turn{Generator: g, convention: genAI{}, chat: g.nextChat(), spans: spans, rootID: g.spanID(), now: started}
	if g.OpenInference {
		t.convention = openInference{}
	}
	binary.LittleEndian.PutUint64(t.trace[:], g.random.Uint64())
	binary.LittleEndian.PutUint64(t.trace[8:], g.random.Uint64())
	g.TraceIDs = append(g.TraceIDs, t.trace)

	question, answer, result := g.text(60, 260), g.text(200, 900), g.text(200, 500)
	found := make([]document, 3)
	for i := range found {
		n := g.random.IntN(documentCount)
		found[i] = document{id: fmt.Sprintf("doc-%04d", n), text: g.again(g.documents[n]), score: float64(g.random.IntN(1000)) / 1000}
	}
	t.retrieval(t.child("retrieval help-center", 20, 120).Attributes(), g.again(question), found)

	sent := append([]message{{role: "system", text: t.chat.prompt}}, t.chat.history...)
	for _, doc := range found {
		sent = append(sent, message{role: "user", text: doc.text})
	}
	sent = append(sent, message{role: "user", text: question})
	request := message{role: "assistant", text: fmt.Sprintf("order-%06d", g.random.IntN(1_000_000)), toolCall: true}
	t.modelCall(sent, request)

	tool := t.child("execute_tool lookup_order", 10, 400)
	t.tool(tool.Attributes(), request.text, g.again(result))
	if g.random.IntN(50) == 0 {
		tool.Status().SetCode(ptrace.StatusCodeError)
		tool.Status().SetMessage("the order service timed out")
		tool.Attributes().PutStr("error.type", "timeout")
	}
	t.modelCall(append(sent, request, message{role: "tool", text: result}), message{role: "assistant", text: answer})

	root := t.span("invoke_agent support", t.rootID, started)
	root.Attributes().PutStr("user.id", User(t.chat.user))
	root.Attributes().PutStr("metadata", `{"plan":"`+plans[t.chat.user%len(plans)]+`"}`)
	t.agent(root.Attributes(), t.chat.id, g.again(question), g.again(answer))
	t.chat.history = append(t.chat.history, message{role: "user", text: question}, message{role: "assistant", text: answer})
}

func (g *Generator) spanID() (id pcommon.SpanID) {
	binary.LittleEndian.PutUint64(id[:], g.random.Uint64())
	return id
}

func (t *turn) span(name string, id pcommon.SpanID, started time.Time) ptrace.Span {
	span := t.spans.AppendEmpty()
	span.SetTraceID(t.trace)
	span.SetSpanID(id)
	span.SetName(name)
	span.SetKind(ptrace.SpanKindInternal)
	span.SetStartTimestamp(pcommon.NewTimestampFromTime(started))
	span.SetEndTimestamp(pcommon.NewTimestampFromTime(t.now))
	return span
}

// child adds a span under the root that lasts between two numbers of milliseconds.
func (t *turn) child(name string, shortest, longest int64) ptrace.Span {
	started := t.now.Add(time.Duration(t.random.Int64N(1e6)))
	t.now = started.Add(time.Duration(shortest*1e6 + t.random.Int64N((longest-shortest)*1e6)))
	span := t.span(name, t.spanID(), started)
	span.SetParentSpanID(t.rootID)
	return span
}

func (t *turn) modelCall(sent []message, reply message) {
	const bytesPerToken = 4
	c := call{model: models[t.chat.model], provider: providers[t.chat.model], reply: reply, outputTokens: int64(len(reply.text)/bytesPerToken + 10)}
	for _, m := range sent {
		if !m.toolCall {
			m.text = t.again(m.text)
		}
		c.sent, c.inputTokens = append(c.sent, m), c.inputTokens+int64(len(m.text)/bytesPerToken)
	}
	t.PromptTokens += c.inputTokens
	span := t.child("chat "+c.model, 300, 4000)
	span.SetKind(ptrace.SpanKindClient)
	t.call(span.Attributes(), &c)
}
