package convention_test

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/llmtrace/llmtrace/internal/convention"
	"github.com/llmtrace/llmtrace/internal/model"
	"github.com/llmtrace/llmtrace/internal/pricing"
	"github.com/llmtrace/llmtrace/internal/query"
)

// This file has one test for each of the 25 ways in which trace stores are known
// to go wrong, except the 24th, pages that skip or repeat rows, which is the
// stores' own. The pricing package tests the 10th to the 14th in more depth.

var agent = attrs{"gen_ai.operation.name": "invoke_agent"}

func dollars(amount float64) model.Opt[model.Money] { return model.MoneyOf(amount) }

func claude(name string, more attrs) span {
	return span{attrs: with(chat(1000, 100), attrs{"gen_ai.provider.name": "anthropic", "gen_ai.request.model": name}, more)}
}

func TestFault01ParentRepeatsTotal(t *testing.T) {
	parent := span{id: "agent", end: 5000, attrs: with(chat(9000, 900), agent)}
	trace := fold(t, parent, span{id: "a", parent: "agent", attrs: chat(100, 10)}, span{id: "b", parent: "agent", start: 2000, attrs: chat(200, 20)})
	assert.Equal(t, "300/30", tokens(trace.Usage), "the remainder is not added")
	assert.Equal(t, []string{"a", "b"}, counted(trace))

	trace = fold(t, parent, span{id: "a", parent: "agent", attrs: chat(100, 10)})
	assert.Equal(t, "100/10", tokens(trace.Usage), "an agent's figure may cover earlier turns")

	trace = fold(t, parent, span{id: "step", parent: "agent"})
	assert.Equal(t, "9000/900", tokens(trace.Usage), "nothing beneath reports any")
}

func TestFault02OneCallInThreeSpans(t *testing.T) {
	trace := fold(t, span{id: "outer", attrs: chat(100, 10)}, span{id: "middle", parent: "outer", attrs: chat(100, 10)},
		span{id: "http", parent: "middle"}, span{id: "inner", parent: "http", attrs: chat(100, 10)})
	assert.Equal(t, "100/10", tokens(trace.Usage))
	assert.EqualValues(t, 1, trace.LLMCalls)
	assert.Equal(t, []string{"inner"}, counted(trace))
	assert.Equal(t, "inner", spanOf(t, trace, "outer").DuplicateOf)
}

func TestFault03TokensAndCostFromTheSameSpans(t *testing.T) {
	cost := func(amount float64) attrs { return attrs{"gen_ai.usage.cost": amount} }
	trace := fold(t, span{id: "agent", end: 5000, attrs: with(chat(300, 30), agent, cost(0.3))},
		span{id: "a", parent: "agent", attrs: with(chat(100, 10), cost(0.1))},
		span{id: "b", parent: "agent", start: 2000, attrs: with(chat(200, 20), cost(0.2))})
	var sum model.Totals
	for _, id := range counted(trace) {
		sum.AddCall(spanOf(t, trace, id))
	}
	assert.Equal(t, sum, trace.Totals)
	assert.Equal(t, dollars(0.3), trace.Cost.Total)
}

func TestFault04CacheAlreadyInInput(t *testing.T) {
	trace := fold(t, claude("claude-sonnet-4-5", attrs{
		"gen_ai.usage.cache_read.input_tokens": 600, "gen_ai.usage.cache_creation.input_tokens": 300, "gen_ai.usage.total_tokens": 1100,
	}))
	assert.Equal(t, "1000/100 read 600 write 300", tokens(trace.Usage))
	assert.Equal(t, model.Some[int64](1100), trace.Usage.Total)
}

func TestFault05InputLeavesCacheOut(t *testing.T) {
	read := func(count int) attrs { return attrs{"gen_ai.usage.cache_read.input_tokens": count} }
	for why, c := range map[string]struct {
		span span
		want string
	}{
		"they exceed it":     {span{attrs: with(chat(1000, 100), read(4000))}, "5000/100 read 4000"},
		"the reported total": {span{attrs: with(chat(1000, 100), read(400), attrs{"gen_ai.usage.total_tokens": 1500})}, "1400/100 read 400"},
		"this library":       {span{scope: "@traceloop/instrumentation-anthropic", attrs: with(chat(1000, 100), read(400))}, "1400/100 read 400"},
	} {
		trace := fold(t, c.span)
		assert.Equal(t, c.want, tokens(trace.Usage), why)
		assert.Contains(t, strings.Join(trace.Spans[0].Warnings, "\n"), "cached tokens to the reported input of 1000: "+why)
	}
}

func TestFault06OneNumberUnderSeveralKeys(t *testing.T) {
	trace := fold(t, span{attrs: with(chat(100, 10), attrs{
		"gen_ai.usage.prompt_tokens": 101, "gen_ai.usage.completion_tokens": 10, "gen_ai.usage.text.input_tokens": 100,
		"gen_ai.usage.cache_read.input_tokens": 40, "gen_ai.usage.cache_read_input_tokens": 40, "gen_ai.usage.details.cache_read_tokens": 40,
	})})
	assert.Equal(t, "100/10 read 40", tokens(trace.Usage))
}

func TestFault07Reasoning(t *testing.T) {
	usage := func(reasoning int, more attrs) string {
		return tokens(fold(t, span{attrs: with(chat(100, 50), attrs{"gen_ai.usage.reasoning.output_tokens": reasoning}, more)}).Usage)
	}
	assert.Equal(t, "100/50 reasoning 30", usage(30, nil))
	assert.Equal(t, "100/50 reasoning 30", usage(30, attrs{"gen_ai.usage.total_tokens": 150}))
	assert.Equal(t, "100/80 reasoning 30", usage(30, attrs{"gen_ai.usage.total_tokens": 180}))
	assert.Equal(t, "100/120 reasoning 70", usage(70, nil))
	assert.Equal(t, "100/80 read 30 reasoning 30",
		usage(30, attrs{"gen_ai.usage.total_tokens": 180, "gen_ai.usage.cache_read.input_tokens": 30, "ai.usage.inputTokenDetails.noCacheTokens": 70}))
}

func TestFault08OddNumbers(t *testing.T) {
	prompt := func(value any) model.Opt[int64] {
		return fold(t, span{attrs: attrs{"gen_ai.operation.name": "chat", "gen_ai.usage.input_tokens": value}}).Usage.Prompt
	}
	for _, value := range []any{12, 12.0, "12", " 12 ", "12.0", `"12"`} {
		assert.Equal(t, model.Some[int64](12), prompt(value), "%#v", value)
	}
	for _, value := range []any{math.NaN(), math.Inf(1), -1, "-1", "NaN", "many", 1.5, true, nil, []any{1}, int64(math.MaxInt64)} {
		assert.Zero(t, prompt(value), "%#v", value)
	}
	assert.Equal(t, model.Some[int64](0), prompt(0))
	trace := fold(t, span{attrs: with(chat(-1, 10), attrs{"gen_ai.usage.prompt_tokens": 7})})
	assert.Equal(t, "7/10", tokens(trace.Usage), "a bad value does not hide a good one")
}

func TestFault09UnfamiliarUsageKey(t *testing.T) {
	trace := fold(t, span{attrs: with(chat(100, 10), attrs{"gen_ai.usage.hologram_tokens": 7})})
	assert.Equal(t, "100/10", tokens(trace.Usage))
	assert.Contains(t, string(trace.Spans[0].Attributes), `"gen_ai.usage.hologram_tokens":7`)
}

func TestFault10DecoratedModelName(t *testing.T) {
	for _, name := range []string{"claude-sonnet-4-5", "claude-sonnet-4-5-20250929", "anthropic/claude-sonnet-4-5"} {
		assert.Equal(t, dollars(0.0045), fold(t, claude(name, nil)).Cost.Total, name)
	}
}

func TestFault11UnknownPrice(t *testing.T) {
	trace := fold(t, claude("house-blend-7", nil))
	assert.False(t, trace.Cost.Total.Known)
	assert.Equal(t, model.Some[int64](1), trace.Cost.UnpricedCalls)
}

func TestFault12CacheRates(t *testing.T) {
	cost := fold(t, claude("claude-sonnet-4-5", attrs{
		"gen_ai.usage.cache_read.input_tokens": 500, "gen_ai.usage.cache_write.input_tokens": 400,
		"anthropic.usage.cache_creation.ephemeral_1h_input_tokens": 100,
	})).Cost
	assert.Equal(t, dollars(100*3e-6), cost.Input)
	assert.Equal(t, dollars(500*0.3e-6), cost.CacheRead)
	assert.Equal(t, dollars(300*3.75e-6+100*6e-6), cost.CacheWrite)
}

func TestFault13LongContextTierCountsCache(t *testing.T) {
	cost := fold(t, claude("claude-sonnet-4-5", attrs{"gen_ai.usage.cache_read.input_tokens": 250_000})).Cost
	assert.Equal(t, dollars(1000*6e-6+250_000*0.6e-6+100*22.5e-6), cost.Total)
}

type recordingPricer struct{ calls []model.Call }

func (p *recordingPricer) Price(call *model.Call) (model.Cost, []string) {
	p.calls = append(p.calls, *call)
	return must(pricing.New(nil)).Price(call)
}

func TestFault14PricedByStartTimeAndAgainLater(t *testing.T) {
	stored := records(span{start: 250, attrs: with(chat(1000, 100), attrs{"openai.response.service_tier": "default"})})
	assert.False(t, convention.New(convention.Options{}).Assemble(stored, model.Outline).Cost.Total.Known)
	var pricer recordingPricer
	assert.Equal(t, dollars(0.00021), convention.New(convention.Options{Pricer: &pricer}).Assemble(stored, model.Outline).Cost.Total)
	require.Len(t, pricer.calls, 1)
	assert.Equal(t, model.Time(at(250)), pricer.calls[0].At)
	assert.Equal(t, "default", pricer.calls[0].ServiceTier)
}

func TestFault15ReportedCostWins(t *testing.T) {
	for _, amount := range []float64{0.5, 0} {
		cost := fold(t, span{attrs: with(chat(1000, 100), attrs{"gen_ai.usage.cost": amount})}).Spans[0].Cost
		assert.Equal(t, model.Cost{Total: dollars(amount), Source: model.CostReported}, cost)
	}
}

func TestFault16NoRoot(t *testing.T) {
	trace := fold(t, span{id: "late", parent: "gone", start: 50}, span{id: "early", parent: "lost", start: 10})
	assert.Equal(t, model.TraceRunning, trace.Status)
	assert.Equal(t, "early", trace.RootID)
	assert.Equal(t, "early", trace.Name)
	trace.Settle(model.TimeOf(epoch.Add(time.Hour)))
	assert.Equal(t, model.TraceCompleted, trace.Status)
	assert.True(t, trace.Incomplete)
}

func TestFault17ArrivalOrder(t *testing.T) {
	says := func(word string) attrs {
		return attrs{"session.id": word, "deployment.environment": word, "input.value": word}
	}
	root, child := span{id: "root", start: 5, attrs: says("root")}, span{id: "child", parent: "root", attrs: with(says("child"), chat(1, 1))}
	trace := fold(t, child, root)
	assert.Equal(t, fold(t, root, child), trace)
	assert.Equal(t, []string{"root", "root", "root", `"root"`}, []string{trace.Name, trace.SessionID, trace.Environment, string(trace.Input)})
}

func TestFault18RetriedExport(t *testing.T) {
	call, question := span{attrs: chat(100, 10)}, log{span: "only", name: "gen_ai.user.message", body: attrs{"content": "Hi"}}
	assert.Equal(t, fold(t, call, question), fold(t, call, question, call, question))
}

func TestFault19ControlFlow(t *testing.T) {
	raised := func(name string, more attrs) []event {
		return []event{{"exception", with(attrs{"exception.type": name, "exception.message": "stop"}, more)}}
	}
	assert.Equal(t, model.SpanOK, fold(t, span{events: raised("CancelledError", nil)}).Spans[0].Status)
	assert.Equal(t, "stop", fold(t, span{events: raised("ValueError", attrs{"exception.escaped": "True"})}).Error)
	for _, paused := range []span{
		{failure: "stop", events: raised("langgraph.errors.GraphInterrupt", nil)},
		{failure: "GraphInterrupt((Interrupt(value='Approve?'),))"},
	} {
		trace := fold(t, paused)
		assert.Equal(t, model.TraceCompleted, trace.Status)
		assert.Zero(t, trace.ErrorCount)
		assert.Equal(t, []string{"the sender's status is ERROR, but GraphInterrupt only pauses or redirects a run"}, trace.Spans[0].Warnings)
	}
	assert.Equal(t, model.TraceError, fold(t, span{failure: "could not resume after GraphInterrupt"}).Status)
}

func TestFault20AttributeCap(t *testing.T) {
	left := attrs{"llm.token_count.prompt": 100, "llm.token_count.completion": 10, "llm.invocation_parameters": `{"model":"gpt-4o"}`}
	for _, i := range []int{2, 9, 10, 100} {
		left[fmt.Sprintf("llm.input_messages.%d.message.role", i)] = "user"
		left[fmt.Sprintf("llm.input_messages.%d.message.content", i)] = fmt.Sprint(i)
	}
	s := fold(t, span{attrs: left, edit: func(s ptrace.Span) { s.SetDroppedAttributesCount(41) }}).Spans[0]
	assert.Equal(t, model.KindLLM, s.Kind)
	assert.Equal(t, "gpt-4o", s.Model)
	assert.Equal(t, "2\n9\n10\n100", model.PlainText(s.Input))
	assert.Contains(t, s.Warnings[0], "dropped 41 attributes")
}

func TestFault21MessagesAsEventsOrLogs(t *testing.T) {
	call := span{attrs: chat(100, 10)}
	question := log{span: "only", attrs: attrs{"event.name": "gen_ai.user.message"}, body: attrs{"content": "Hi"}}
	answer := log{span: "only", at: 9, name: "gen_ai.choice", body: attrs{"message": attrs{"content": "Hello"}, "finish_reason": "stop"}}
	assert.Equal(t, model.TracePending, fold(t, answer).Status)
	withEvents := span{attrs: call.attrs, events: []event{
		{"gen_ai.user.message", attrs{"content": "Hi"}}, {"gen_ai.choice", attrs{"message": "Hello", "finish_reason": "stop"}},
	}}
	for _, trace := range []*model.Trace{fold(t, answer, question, call), fold(t, call, question, answer), fold(t, withEvents)} {
		assert.JSONEq(t, `{"messages":[{"role":"user","content":"Hi"}]}`, string(trace.Input))
		assert.JSONEq(t, `{"messages":[{"role":"assistant","content":"Hello","finish_reason":"stop"}]}`, string(trace.Output))
	}
}

func TestFault22BadText(t *testing.T) {
	const bad = "a\x00b\xff\xed\xa0\x80c"
	trace := fold(t, span{name: strings.Repeat("é", 1000) + bad, failure: bad, attrs: with(chat(100, 10), attrs{
		"gen_ai.input.messages": `[{"role":"user","content":"lone \ud800 here"}]`, "output.value": bad,
		"session.id": bad, "tag.tags": bad, "metadata": "{\"k\xff\":\"v\xff\"}", bad: bad,
	})}, span{id: "neighbour", parent: "only"})
	assert.EqualValues(t, 2, trace.SpanCount)
	assert.Equal(t, "a\x00b\uFFFDc", trace.SessionID)
	assert.Equal(t, "lone \uFFFD here", model.PlainText(trace.Input))
	assert.Equal(t, strings.Repeat("é", 254)+"…", trace.Name)
	assert.Equal(t, model.Metadata{{Key: "k\uFFFD", JSON: "\"v\uFFFD\""}}, trace.Metadata)
	assert.True(t, utf8.Valid(must(json.Marshal(trace))))
}

func TestFault23LargePayload(t *testing.T) {
	large := strings.Repeat("word ", 1<<17)
	trace := fold(t, span{failure: large, attrs: with(chat(100, 10), attrs{"input.value": large, "metadata": `{"note":"` + large + `"}`})})
	assert.Equal(t, "100/10", tokens(trace.Usage))
	assert.Len(t, model.PlainText(trace.Spans[0].Input), len(large))
	assert.Less(t, len(must(json.Marshal(light(trace)))), 20_000)
	assert.True(t, strings.HasSuffix(trace.Error, "…"))
	assert.Contains(t, trace.Spans[0].Warnings[0], "a metadata value was cut")
}

func TestFault25SearchFindsEscapedText(t *testing.T) {
	trace := fold(t, span{attrs: with(chat(1, 1), attrs{"gen_ai.input.messages": `[{"role": "user", "content": "Z\u00fcrich \u6771\u4eac"}]`})})
	assert.True(t, must(query.ParseText("zürich 東京")).Matches(trace.Texts()))
}
