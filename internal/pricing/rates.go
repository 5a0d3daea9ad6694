package pricing

import (
	"math"
	"math/bits"

	"github.com/llmtrace/llmtrace/internal/model"
)

// rate is the price of a million units, in steps by the length of the prompt. Nil is no rate.
type rate []step

type step struct {
	Above int64       `json:"above"`
	USD   model.Money `json:"usd"`
}

type rates struct {
	Input          rate `json:"input"`
	Output         rate `json:"output"`
	CacheRead      rate `json:"cache_read"`
	CacheWrite     rate `json:"cache_write"`
	CacheWrite1h   rate `json:"cache_write_1h"`
	AudioInput     rate `json:"audio_input"`
	AudioCacheRead rate `json:"audio_cache_read"`
	AudioOutput    rate `json:"audio_output"`
	Reasoning      rate `json:"reasoning"`
	Requests       rate `json:"requests"`
}

func (r rate) or(fallback rate) rate {
	if r != nil {
		return r
	}
	return fallback
}

// fillFrom takes from other the rates that r lacks.
func (r *rates) fillFrom(other *rates) {
	*r = rates{
		r.Input.or(other.Input), r.Output.or(other.Output),
		r.CacheRead.or(other.CacheRead), r.CacheWrite.or(other.CacheWrite), r.CacheWrite1h.or(other.CacheWrite1h),
		r.AudioInput.or(other.AudioInput), r.AudioCacheRead.or(other.AudioCacheRead), r.AudioOutput.or(other.AudioOutput),
		r.Reasoning.or(other.Reasoning), r.Requests.or(other.Requests),
	}
}

// charge prices units at the step that the whole prompt reaches, rounded to the nearest unit of Money.
func (r rate) charge(units, prompt int64) model.Opt[model.Money] {
	const million = 1_000_000
	var price model.Money
	for i, step := range r {
		if i == 0 || prompt > step.Above {
			price = step.USD
		}
	}
	high, low := bits.Mul64(uint64(units), uint64(price))
	low, carry := bits.Add64(low, million/2, 0)
	if high += carry; high >= million/2 {
		return model.Some[model.Money](math.MaxInt64)
	}
	amount, _ := bits.Div64(high, low, million)
	return model.Some(model.Money(amount))
}

// take removes up to want from a count and returns it, so that no bucket goes negative.
func take(from *int64, want int64) int64 {
	taken := max(min(*from, want), 0)
	*from -= taken
	return taken
}

// cost prices each bucket of a call. A bucket with no rate of its own takes its parent's.
func (r *rates) cost(call *model.Call, prompt, completion int64) model.Cost {
	input, output := prompt, completion
	read := take(&input, call.Usage.CacheRead.Value)
	write := take(&input, call.Usage.CacheWrite.Value)
	write1h := take(&write, call.CacheWrite1h.Value)
	audioRead := take(&read, call.AudioCacheRead)
	audioInput := take(&input, call.AudioInput-audioRead)
	audioOutput := take(&output, call.AudioOutput)
	reasoning := take(&output, call.Usage.Reasoning.Value)

	cost := model.Cost{
		Input: model.Sum(r.Input.charge(input, prompt), r.AudioInput.or(r.Input).charge(audioInput, prompt)),
		Output: model.Sum(r.Output.charge(output, prompt),
			model.Sum(r.AudioOutput.or(r.Output).charge(audioOutput, prompt), r.Reasoning.or(r.Output).charge(reasoning, prompt))),
	}
	if call.Usage.CacheRead.Known {
		audioRate := r.AudioCacheRead.or(r.CacheRead).or(r.AudioInput).or(r.Input)
		cost.CacheRead = model.Sum(r.CacheRead.or(r.Input).charge(read, prompt), audioRate.charge(audioRead, prompt))
	}
	if call.Usage.CacheWrite.Known {
		writeRate := r.CacheWrite.or(r.Input)
		cost.CacheWrite = model.Sum(writeRate.charge(write, prompt), r.CacheWrite1h.or(writeRate).charge(write1h, prompt))
	}
	cost.Total = model.Sum(model.Sum(cost.Input, cost.Output), model.Sum(cost.CacheRead, cost.CacheWrite))
	cost.Total = model.Sum(cost.Total, r.Requests.charge(1, prompt))
	return cost
}
